"""What must hold of a client's slots after every operation."""

import numpy as np

from svo.streaming.slots import FREE, NO_PARENT
from svo.treelets.layout import BROKEN, HEADER_WORDS


def check_tree(client, file, server_words=None):
    slots = client.slots
    width = slots.words.shape[1]
    assert (slots.parents[0], slots.numbers[0]) == (NO_PARENT, file.treelets - 1)
    reached, links = [0], [file.root[0]]
    for slot in reached:
        for link in np.flatnonzero(slots.words[slot, 1:HEADER_WORDS] > BROKEN) + 1:
            child, word = divmod(int(slots.words[slot, link]), width)
            assert (word, slots.parents[child], slots.parent_links[child]) == (
                HEADER_WORDS,
                slot,
                link,
            )
            reached.append(child)
            links.append(slots.links[slot, link])
    assert sorted(reached) == np.flatnonzero(slots.parents != FREE).tolist()
    assert len(reached) == client.resident
    stored = file.read_whole(np.array(links))
    assert np.array_equal(slots.words[reached, HEADER_WORDS:], stored.slots[:, HEADER_WORDS:])
    assert np.array_equal(slots.links[reached], stored.links)
    if server_words is not None:
        assert np.array_equal(server_words[reached], slots.words[reached])
