"""Read back what was drawn on an Axes."""


def drawn(ax, label):
    return [
        path
        for one in ax.collections
        if one.get_label() == label
        for path in one.get_paths()
    ]


def spans(ax, label):
    """The left and right end of each shape with this label, from left to right."""
    return sorted(tuple(path.get_extents().intervalx) for path in drawn(ax, label))


def line(ax, label):
    [found] = [one for one in ax.lines if one.get_label() == label]
    return found


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def darkness(ax, x, y):
    """Of the pixel at this point, from 0 for white to 1 for black."""
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y))
    pixels = ax.figure.canvas.buffer_rgba()
    return 1 - sum(pixels[-int(row), int(column), k] for k in range(3)) / 765
