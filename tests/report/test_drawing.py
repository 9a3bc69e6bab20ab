import time
from concurrent.futures import ThreadPoolExecutor

from rtspindle.report import drawing


@drawing.as_image
def chart(wait_s):
    time.sleep(wait_s)
    figure = drawing.page_figure(1)
    figure.subplots().set_title("Title")
    return figure


def test_a_chart_keeps_its_style_while_another_thread_finishes_its_own():
    with ThreadPoolExecutor(2) as threads:
        assert set(threads.map(chart, [0.05, 0.5])) == {chart(0)}
