"""The Structured Text in the manual."""

import re

import blark
import pytest
from lark.exceptions import LarkError

from tests.support.needs import ROOT

(PROGRAM,) = re.findall(r"```iecst\n(.*?)```", (ROOT / "docs/plc.md").read_text(encoding="utf-8"), re.DOTALL)


def parsed(text):
    result = blark.parse_source_code(text)
    if result.exception:
        raise result.exception
    return result


def test_it_parses_and_declares_every_name():
    assert parsed(PROGRAM).tree is not None
    head, _, body = re.sub(r"\(\*.*?\*\)", "", PROGRAM).rpartition("END_VAR")
    used = set(re.findall(r"(?<![.#\w])(?:[A-Z][a-z]\w*|i\b)", body))
    assert used - set(re.findall(r"\w+", head)) == set()


def test_the_check_can_fail():
    with pytest.raises(LarkError):
        parsed(PROGRAM.replace("END_IF;", "", 1))
