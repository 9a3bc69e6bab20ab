from datetime import time
from types import SimpleNamespace

import pytest
import typer

from rtspindle.cli.annotation_options import AnnotationOptions, with_annotation_options
from rtspindle.errors import InputError
from tests.support.files import write


def parse(line):
    seen, app = [], typer.Typer()

    @app.command()
    @with_annotation_options
    def command(*, annotations: AnnotationOptions):
        seen.append(annotations)

    app(line.split(), standalone_mode=False)
    return seen[0]


def test_each_option_reaches_its_reader(tmp_path):
    recording = SimpleNamespace(names=["Cz"], rate_hz=100.0, duration_s=40.0, start=None, recording=None)
    options = parse(
        "--combine consensus --span 5-30 --mark-label ss --mark-times clock --start 1:00:00 "
        "--stage-codes rk --stage-column b --epoch 20"
    )
    first = write(tmp_path, "1.csv", "time,duration,type\n01:00:10,1,ss\n01:00:20,1,kc\n")
    second = write(tmp_path, "2.csv", "time,duration,type\n01:00:10.5,1,ss\n")
    marks = options.marks([first, second], recording)
    assert (marks.intervals.tolist(), marks.span, options.start) == ([[10.5, 11]], (5, 30), time(1))
    hypnogram = options.hypnogram(write(tmp_path, "3.csv", "stage,b\n0,0\n0,5\n"), recording)
    assert hypnogram.intervals("R").tolist() == [[20, 40]]
    timed = write(tmp_path, "4.csv", "onset,duration,stage\n0.5,0.5,R\n")
    assert parse("--stage-times min").hypnogram(timed, recording).intervals("R").tolist() == [[30, 40]]
    assert parse("") == AnnotationOptions()


@pytest.mark.parametrize(
    "line", ["--combine all", "--span 9-1", "--mark-times h", "--epoch nan", "--epoch 0", "--start 25:00"]
)
def test_an_impossible_value_names_its_option(line):
    with pytest.raises(InputError, match=line.split()[0]):
        parse(line)
