"""`python -m streambss`, for when the command is not on the PATH."""

from streambss.cli.main import main

if __name__ == "__main__":
    main()
