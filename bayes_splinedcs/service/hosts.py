"""What a host's name says of it. A client asks here too, so this needs no extra."""

import ipaddress


def is_loopback(host: str) -> bool:
    address = ip_address_of(host)
    return address.is_loopback if address else host.lower() == "localhost"


def ip_address_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Return the address that a host spells, or None if it is a name."""
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
