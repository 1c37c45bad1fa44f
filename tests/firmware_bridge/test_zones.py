import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.zones import find_zone


@pytest.mark.parametrize("typed", ["a/" * 2000 + "a", "__init__/x", "Europe", "../etc", "", "\0"])
def test_no_name_gives_anything_but_our_own_error(typed):
    with pytest.raises(BadInput, match="is not a time zone"):
        find_zone(typed)
