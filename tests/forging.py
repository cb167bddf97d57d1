"""Certificates with one entry changed."""

import copy
import json


def verdict(model, content, folder):
    (folder / "proof.json").write_text(json.dumps(content))
    return model.verify(folder / "proof.json")


def formulas(node, path=()):
    if isinstance(node, str):
        yield path, node
    elif isinstance(node, dict | list):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from formulas(item, (*path, key))


def changed(content, path, value):
    node = root = copy.deepcopy(content)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    return root
