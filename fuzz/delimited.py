"""CSV files, with their encoding, separator, header, numbers and dates left to be detected."""

from fuzz import harness
from rff_spectral_drift.data.files import open_file

TARGET = harness.folder("delimited") / "table.csv"
SEEDS = [
    b'x,store,at\n1.5,a,2024-01-31\n,"b, ""c""\nd",2024-02-01T10:00:00+01:00\n',
    "sep=;\r\nprice;day\r\n1.234,50 €;31.01.2024\r\n(7,00 €);01.02.2024\r\n".encode("cp1252"),
    "Export\n\nid\tshare\n007\t5%\n008\tn/a\nTotal\t5%\n".encode("utf-16"),
    b"# a b\n1e3  2\nnan -4\n",
    b",0,1\n0,True,1/2/24\n1,False,13/2/24\n",
]


def read(data):
    TARGET.write_bytes(data)
    open_file(TARGET).collect()


if __name__ == "__main__":
    harness.run("delimited", read, SEEDS)
