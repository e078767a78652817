"""Tables in, matplotlib figures out, in one style.

Columns are given by name, or as {column: axis label}. A label that contains "%" shows fractions as percent. Where
the table has `<column>_lower` and `<column>_upper`, they are drawn as a band or as whiskers.
"""

from mortgagelab.plots.charts import bars, dots, lines, stack, surface
from mortgagelab.plots.labels import by_row

__all__ = ["bars", "by_row", "dots", "lines", "stack", "surface"]
