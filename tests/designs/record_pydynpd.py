"""Writes pydynpd.json: pydynpd 0.2.2's results on our seeded panels.

pydynpd needs numpy 1, so run this in an environment of its own, from the repository's root:
    python -m tests.designs.record_pydynpd
"""

import json
from itertools import product
from pathlib import Path

from pydynpd import regression

from tests.support.panels import dynamic_panel

PANELS = [{"seed": 0, "gaps": 0}, {"seed": 1, "gaps": 0.06}, {"seed": 2, "gaps": 0.15}]
# xtabond2's instruments, and the same for pydynpd.
INSTRUMENTS = {
    "gmm(y, lag(2 .)) gmm(x, lag(2 3)) iv(w)": "gmm(y, 2:99) gmm(x, 2:3) iv(w) |",
    "gmm(y x, lag(2 4) collapse) iv(w)": "gmm(y x, 2:4) iv(w) | collapse",
    "gmm(y x, lag(2 3)) iv(w) orthogonal": "gmm(y x, 2:3) iv(w) | fod",
    "gmm(y x w, lag(2 3)) orthogonal": "gmm(y x w, 2:3) | fod",
}
EQUATIONS, STEPS = {" noleveleq": " nolevel", "": ""}, {"": " onestep", " twostep": ""}

if __name__ == "__main__":
    found = []
    for panel, *parts in product(PANELS, INSTRUMENTS.items(), EQUATIONS.items(), STEPS.items()):
        ours, theirs = map("".join, zip(*parts, strict=True))
        # pydynpd gives other numbers, without a message, if the rows are not sorted.
        data = dynamic_panel(**panel).sort_values(["id", "year"], ignore_index=True)
        model = regression.abond(f"y L1.y x w | {theirs}", data, ["id", "year"]).models[0]
        table = model.regression_table.round(10)
        case = {"panel": panel, "options": ours, "instruments": int(model.z_information.num_instr)}
        found.append(case | {"b": list(table.coefficient[:3]), "se": list(table.std_err[:3])})
    text = ",\n".join(map(json.dumps, found))
    Path(__file__).with_name("pydynpd.json").write_text(f"[\n{text}\n]\n")
