"""The small lens as text, in the ways that people and spreadsheets save it."""

from read_common import HEADER, rows

PLAIN = HEADER + rows()
SPACED = rows("t A a B b")
SWAPPED = rows("t B b A a")
TEXTS = {
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.strip(),
    "empty rows": PLAIN.replace("\n", "\n\n,,,,\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "padded": PLAIN.replace(",", " , "),
    "aligned with tabs": PLAIN.replace(",", "\t\t"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": HEADER
    + rows('"t";"A";"a";"B";"b"').replace(".", ",").replace(";", ","),
    "quoted": '"mjd","A","A_err","B","B_err"\n' + rows('"t","A","a","B","b"'),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "separator hint": "sep=,\n" + PLAIN,
    "title": "Light curves of Q0957+561\n\n" + PLAIN,
    "title with numbers": "Q0957+561, 2010, 2020\n" + PLAIN,
    "comments": "# one\n" + PLAIN.replace("\n", "\n# note\n"),
    "trailing comments": "mjd A A_err B B_err\n" + SPACED.replace("\n", " # ok\n"),
    "commented header": "# MJD magB errB magA errA\n" + SWAPPED,
    "names with spaces": "# MJD mag B err B mag A err A\n" + SWAPPED,
    "names with wide gaps": "Julian Date  Image B  Error B  Image A  Error A\n" + SWAPPED,
    "legend": "# Column 1: MJD\n# Column 2: mag B\n# Column 3: error B\n"
    "# Column 4: mag A\n# Column 5: error A\n" + SWAPPED,
    "merged cells": ",B,,A,\nmjd,mag,err,mag,err\n" + rows("t,B,b,A,a"),
    "units row": HEADER + "d,mag,mag,mag,mag\n" + rows(),
    "numbering row": HEADER + "1,2,3,4,5\n" + rows(),
    "only numbering": "0,1,2,3,4\n" + rows(),
    "rdb": "mhjd\tmag_A\tmagerr_A\tmag_B\tmagerr_B\n====\t=\t=\t=\t=\n" + SPACED.replace(" ", "\t"),
    "rdb with tabs for a rule": (HEADER + ",,,,\n" + rows()).replace(",", "\t"),
    "rdb with types": (HEADER + "N,N,N,N,N\n" + rows()).replace(",", "\t"),
    "markdown": "|mjd|A|eA|B|eB|\n|---|---|---|---|---|\n" + rows("| t | A | a | B | b |"),
    "latex": "MJD & A & B \\\\\n\\hline\n" + rows("t & A $\\pm$ a & B $\\pm$ b \\\\"),
    "plus or minus": "MJD,A,B\n" + rows("t,A ± a,B±b"),
    "no header": SPACED,
    "no header, extra column": rows("t A a B b x"),
    "reversed": HEADER + "".join(reversed(rows().splitlines(keepends=True))),
    "joined files": HEADER + rows().replace("\n", "\n" + HEADER, 1),
    "index column": "," + HEADER + rows("i,t,A,a,B,b"),
}
