"""The server side of `streambss edit`. Its page is static/editor.html."""
