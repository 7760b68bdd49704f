"""Formats that are not read, so that a refusal can name them and the way out."""

import re

from service.errors import InvalidRequestError

TOUCHSTONE = "a Touchstone file; save its transmission, such as S21, as CSV headed freq_hz,re,im"
# Comments, then the line of options. `# Hz dB` lacks the S: it is a heading, as NumPy writes it.
TOUCHSTONE_START = (
    rb"(?i)(\xef\xbb\xbf)?([ \t]*([!\[][^\n]*|\r*)\n)*+[ \t]*#[ \t]*"
    rb"([kmg]?hz[ \t]+)?[syz][ \t]+(ri|ma|db)([ \t]+r[ \t]+[0-9.]+)?[ \t]*[!\r\n]"
)
CAUSE_BY_START = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a workbook or an archive; save the sheet as CSV",
    rb"\x89HDF": "HDF5; save the array as .npy, or as .mat by MATLAB or by Octave's save -v7",
    rb"\x1f\x8b|\xfd7zXZ|BZh[1-9]1AY|\x28\xb5\x2f\xfd": "compressed; unpack it",
    rb"PAR1\x15|ARROW1": "Parquet or Arrow; save the table as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save it as CSV or .npy",
    rb"\xa1\xb2(\xc3\xd4|<M)|(\xd4\xc3|M<)\xb2\xa1|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)": (
        "a packet capture (pcap); for a packet trace, export one direction of one flow, as by "
        "tshark -r FILE -Y ip.dst==ADDRESS -T fields -E header=y -e frame.time_relative -e ip.len"
    ),
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON or a printed list; save the values as CSV",
    TOUCHSTONE_START: TOUCHSTONE,
}


def refuse_foreign_format(content: bytes, suffix: str = "") -> None:
    if re.fullmatch(r"\.s[0-9]+p", suffix):
        raise InvalidRequestError(f"it is {TOUCHSTONE}")
    for start, cause in CAUSE_BY_START.items():
        if re.match(start, content, re.DOTALL):
            raise InvalidRequestError(f"it is {cause}")
