import json

from hypothesis import given
from hypothesis import strategies as st

from monitor import rpc
from monitor.serve.pace import Pace

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.sampled_from(["2.0", "life"]),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.sampled_from(["jsonrpc", "id", "method", "params"]), inner)
    ),
)


@given(st.binary() | VALUES.map(lambda value: json.dumps(value).encode()))
def test_any_bytes_get_a_well_formed_reply_or_none(body):
    try:
        reply = rpc.answer(rpc.decode(body), lambda method, params: {})
    except rpc.QueryError as error:
        reply = rpc.failure(error)
    replies = json.loads(reply or "[]")
    for each in replies if isinstance(replies, list) else [replies]:
        assert set(each) in ({"jsonrpc", "id", "result"}, {"jsonrpc", "id", "error"})


def test_a_number_that_json_lacks_becomes_null():
    assert rpc.encode({"a": [float("nan"), float("inf"), 0.1]}) == b'{"a":[null,null,0.1]}'


def test_a_batch_cannot_ask_for_a_reply_of_any_size():
    batch = [{"jsonrpc": "2.0", "id": id, "method": "life"} for id in range(100)]
    reply = rpc.answer(batch, lambda method, params: "x" * 10**6)
    assert len(reply) < 20e6
    assert json.loads(reply)[-1]["error"]["code"] == rpc.Code.BUSY


def test_a_hasty_client_waits_then_is_refused_and_no_other_is():
    pace = Pace(requests_per_s=1)
    waits = [pace.wait_s("hasty") for _ in range(20)]
    assert waits[:2] == [0, 0]
    assert 0 < waits[5] <= 4
    assert waits[-1] is None
    assert pace.wait_s("patient") == 0
