"""The families of scopes, and the choice among them."""

import re

from core import InputError
from firmware_interface.visa.dialect import Dialect
from firmware_interface.visa.dialects.keysight import Keysight
from firmware_interface.visa.dialects.rigol import Rigol
from firmware_interface.visa.dialects.siglent import Siglent
from firmware_interface.visa.dialects.tektronix import Tektronix
from firmware_interface.visa.link import Link

DIALECTS: dict[str, type[Dialect]] = {
    "keysight": Keysight,
    "rigol": Rigol,
    "tektronix": Tektronix,
    "siglent": Siglent,
}


def identify(link: Link, name: str | None) -> tuple[str, Dialect]:
    """Return the scope's identity, and the dialect that is named or else suits it."""
    identity = link.query("*IDN?")
    fields = identity.upper().split(",")
    if len(fields) < 4 or not re.search("[A-Z]{2}", fields[0]) or not identity.isprintable():
        raise link.failure("*IDN?", f"{identity[:80]!r} is not an identity")
    maker, model = fields[0], re.sub("[ -]", "", fields[1])
    if name is not None:
        return identity, DIALECTS[name](link, model)
    known = [each for each in DIALECTS.values() if any(word in maker for word in each.makers)]
    for dialect in known:
        if re.match(dialect.models, model):
            return identity, dialect(link, model)
    raise InputError(
        f"{link.address} is {identity!r}, {'an unsupported series' if known else 'an unknown maker'}"
        f"; if it takes the commands of one of {', '.join(DIALECTS)}, set dialect to that"
    )
