import pytest
from tables.contents import one_draw, point_fill


@pytest.fixture(params=[point_fill, one_draw])
def fill(request):
    return request.param
