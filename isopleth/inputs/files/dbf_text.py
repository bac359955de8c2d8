"""The encoding of the text in a shapefile's .dbf.

GDAL could recode it, but many files state the wrong code page or none, so the statement is checked against the text.
"""

from collections.abc import Callable, Iterable, Mapping

from isopleth.inputs.encodings import choose_encoding, code_page
from isopleth.inputs.reading import Reading

_LANGUAGE_BYTE = 29
# The "language drivers" of dBASE, by code page. Many programs write 87, "the system's", whatever the text is in.
_DRIVERS = {
    "cp437": (1, 9, 11, 13, 15, 17, 21, 24, 25, 27),
    "cp850": (2, 10, 14, 16, 18, 20, 22, 26, 29, 55),
    "cp852": (31, 34, 35, 64, 100, 135),
    "cp857": (107, 136),
    "cp860": (36,),
    "cp861": (103,),
    "cp863": (28, 108),
    "cp865": (8, 23, 102),
    "cp866": (38, 101),
    "cp737": (106, 134),
    "cp874": (80, 124),
    "cp932": (19, 123),
    "cp936": (77, 122),
    "cp949": (78, 121),
    "cp950": (79, 120),
    "cp1250": (200,),
    "cp1251": (201,),
    "cp1252": (3, 88, 89),
    "cp1253": (203,),
    "cp1254": (202,),
    "cp1255": (125,),
    "cp1256": (126,),
    "cp1257": (204,),
    "mac-roman": (4,),
    "mac-cyrillic": (150,),
    "mac-latin2": (151,),
    "mac-greek": (152,),
}
_PAGE_OF_DRIVER = {driver: page for page, drivers in _DRIVERS.items() for driver in drivers}


def dbf_decoder(reading: Reading, parts: Mapping[str, bytes], texts: Iterable[str]) -> Callable[[str], str]:
    """What turns one of a layer's ``texts``, which were read as Latin-1, into the text that was meant."""
    stated = (
        reading.options.files.encoding
        or code_page(parts.get("cpg", b"")[:40].decode("ascii", "ignore"))
        or _PAGE_OF_DRIVER.get(int.from_bytes(parts["dbf"][_LANGUAGE_BYTE : _LANGUAGE_BYTE + 1]))
    )
    foreign = "\n".join({text for text in texts if not text.isascii()})
    # A space comes first, so that no name is taken for a byte order mark.
    encoding = choose_encoding(f" {foreign}".encode("latin-1", "replace"), stated)
    if encoding.assumption:
        reading.warn_of_encoding(encoding.assumption)
    return lambda text: text if text.isascii() else text.encode("latin-1", "replace").decode(encoding.name, "replace")
