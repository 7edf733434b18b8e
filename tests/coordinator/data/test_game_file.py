import pytest

from fairtick.coordinator.data.game_file import read_game
from fairtick.protocol.errors import InputError


def game(folder, text, encoding="utf-8"):
    path = folder / ("game.json" if '":' in text or text.startswith("[") else "game.csv")
    path.write_bytes(text.encode(encoding))
    return read_game(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "coalition,value\né,1\n07,2.5\né+07,4\n",
        "é,1\n07,2.5\né+07,4\n",
        "A game\r\n\r\nValue (EUR);Coalition\r\n0;\r\n4;é + 07\r\n2,5;07\r\n1;é\r\n7,5;Total\r\n",
        'S,v(S)\n{},0\n{é},1\n{07},2.5\n"{é, 07}",4\n',
        '{"players": ["é", "07"], "values": [0, 1, "2.5", 4], "source": "a book"}',
    ],
)
def test_forms_of_one_game(tmp_path, text, encoding):
    found = game(tmp_path, text, encoding)
    assert (found.players, found.kind) == (("é", "07"), "value")
    assert found.values.tolist() == [0, 1, 2.5, 4]


@pytest.mark.parametrize(
    "text", ["coalition,cost\na,3\n", '{"players": ["a"], "kind": "Cost", "values": [0, 3]}']
)
def test_costs_stay_as_written(tmp_path, text):
    found = game(tmp_path, text)
    assert (found.kind, found.values.tolist()) == ("cost", [0, 3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("coalition,value\na,1\nb,1\n", r"a\+b is missing"),
        ("coalition,value\na,1\nb,1\na+b,2\nb+a,2\n", "repeated, on lines 4 and 5"),
        ("coalition,value\na,nan\n", "line 2 has no value"),
        ("coalition,value\na,1\n,1\n", "must be worth 0"),
        ("coalition,value\na+,1\n", "name is empty"),
        ("coalition;value\na;1,234\n", "two ways"),
        ("coalition,value,cost\na,1,1\n", "two columns"),
        ("coalition,value\n" + "".join(f"p{n},1\n" for n in range(40)), "too many"),
        ('{"players": ["a", "b"], "values": [1, 1, 3]}', "wrong length"),
        ('{"players": ["a"], "values": [1, 1]}', "must be 0"),
        ('{"players": ["a"], "values": [0, NaN]}', "NaN"),
        ('{"players": ["a"], "values": [0, true]}', "needs a number"),
        ('{"players": ["a", "a"], "values": [0, 1, 1, 3]}', "named twice"),
        ('{"players": ["a"], "knd": "cost", "values": [0, 1]}', "did you mean 'kind'"),
        ('{"values": [0, 1],\n"values": [0, 2]}', "given twice"),
        ('{"values":\n[0, 1,]}', "line 2"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_bad_games(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        game(tmp_path, text)
