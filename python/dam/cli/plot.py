# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw a table of results as a figure for a paper.

dam_sweep plot by-power --x ebn0_db --y ber --by waveform --out ber.pdf
dam_sweep plot by-power/trials.csv --x rate --y cdf --where downlink_dbm=20 --out rates.svg
"""

from collections.abc import Sequence
from typing import Any

from ..io.files import check_writable
from ..sim.plot import COLUMN_WIDTH, plot
from ..sim.tables import cell_value, columns_of, is_setting, table_rows
from .flags import QUANTITY
from .running import Parser


def run_plot(arguments: Sequence[str]) -> int:
    parser = Parser("dam_sweep plot", __doc__)
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
    parser.add_argument("table", help="a CSV file, or a sweep's folder")
    parser.add_argument(
        "--x", metavar="COLUMN", help="what lies along the figure (default: the first setting)"
    )
    parser.add_argument("--y", required=True, help="what is drawn; cdf or ccdf: how --x is spread", **several)
    parser.add_argument("--by", help="a curve for each value (default: every setting that varies)", **several)
    several["metavar"] = "COLUMN=VALUES"
    parser.add_argument("--where", help="draw only these rows", **several)
    parser.add_argument(
        "--width", type=QUANTITY, default=COLUMN_WIDTH, metavar="INCHES", help="(default: %(default)s)"
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="a .pdf, .svg or .png")
    options = parser.parse_args(arguments)
    check_writable(options.out, options.table)
    where = {}
    for condition in options.where:
        name, equals, values = condition.partition("=")
        if not equals:
            raise ValueError(f"--where is {condition!r}, but must be COLUMN=VALUES, as in code=ldpc")
        where[name] = [cell_value(value) for value in values.split(",")]
    rows = table_rows(options.table)
    columns = columns_of(rows)
    x = options.x or next(filter(is_setting, columns), columns[0])
    plot(rows, x, options.y, options.by, options.out, where=where, width=options.width)
    print(f"wrote {options.out}")
    return 0
