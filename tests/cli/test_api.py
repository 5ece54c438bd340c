import math
import re

import pytest

from pumpwarden import api
from tests.support.needs import ROOT

TOWN = api.load_station(str(ROOT / "config/town-35k.yaml"))


def test_the_functions_give_what_the_commands_print(cli):
    assert api.plan(TOWN, 500) == cli("plan", "town-35k", "--flow", 500, "--json").json["points"][0]
    assert (
        api.guard(TOWN, {"P1": 50}, head_m=24)
        == cli("guard", "town-35k", "--head", 24, "--set", "P1=50", "--json").json
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.plan(TOWN, math.nan), "flow_m3h is nan"),
        (lambda: api.plan(TOWN, 100, policy="optimum"), "did you mean 'optimal'"),
        (lambda: api.guard(TOWN, {"P1": -1}), "frequency of P1"),
        (lambda: api.guard(TOWN, {"P7": 40}), "no pump 'P7'"),
    ],
)
def test_bad_arguments_are_input_errors(call, message):
    with pytest.raises(api.InputError, match=message):
        call()


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ], f"{page.name}: {anchor}"
