import inspect
import pickle
from dataclasses import fields
from typing import get_type_hints

import pytest

from vpp_reserve import Day, assess, assess_day
from vpp_reserve.reserve.options import Options
from vpp_reserve.run_options import OPTIONS
from vpp_reserve.runs.job import Setup


def test_every_option_reaches_the_engine_or_the_job():
    taken = {field.name for class_ in (Options, Setup) for field in fields(class_)}
    assert OPTIONS.keys() - taken == {"overrides"}  # those go to the reader of the case


def test_a_public_function_looks_like_one_written_out():
    hints = get_type_hints(assess_day)
    assert list(hints) == [*inspect.signature(assess_day).parameters, "return"]
    assert (hints["samples"], hints["return"]) == (int | None, Day | None)
    assert pickle.loads(pickle.dumps(assess_day)) is assess_day


@pytest.mark.parametrize("keyword", ["sample", "gather"])
def test_a_keyword_that_the_function_lacks_is_refused(keyword):
    with pytest.raises(TypeError, match=keyword):
        assess("case", **{keyword: 1})
