"""Who may talk to the server. Any site that the user visits can send it requests, so loopback alone is no guard."""

import hmac
import ipaddress
import re
import secrets
import socket
from collections.abc import Mapping

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]{1,5})?")

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self' blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "streambss",
}


class Guard:
    """Off loopback, every path must begin with a token. A cookie would also go to the machine's other ports."""

    def __init__(self, host: str, address: str) -> None:
        """`host` is what the user asked for, and `address` what was bound."""
        self.token = None if ipaddress.ip_address(address).is_loopback else secrets.token_urlsafe(24)
        self._names = {"localhost", host.lower()}
        if self.token:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine.partition('.')[0]}.local"}

    def refusal(self, path: str, headers: Mapping[str, str]) -> str | None:
        """Why this request is not served, if it is not."""
        host = headers.get("Host", "").lower()
        if not self._is_ours(host):
            return "This server does not answer to that host name. Use the address that streambss printed."
        if headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
            return "Pages from elsewhere may not use this server."
        # Images, sounds and frames are fetched without an Origin.
        is_foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        is_link = headers.get("Sec-Fetch-Dest") == "document" and path.count("/") <= 1 + bool(self.token)
        if is_foreign and not (is_link and path.endswith("/")):
            return "Pages from elsewhere may not use this server."
        offered = path.removeprefix("/").partition("/")[0].encode(errors="replace")
        if self.token and not hmac.compare_digest(offered, self.token.encode()):
            return "The token is missing or out of date. Use the whole address that streambss printed when it started."
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point its name at this machine, but cannot pose as a number. Tunnels change the port."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match["v6"] or match["name"]
        try:
            return ipaddress.ip_address(name).is_loopback or self.token is not None
        except ValueError:
            return name in self._names
