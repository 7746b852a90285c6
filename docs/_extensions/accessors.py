"""Document a class's methods under the name that users type, such as ``ds.fpca.fit``."""

import inspect
import pkgutil
import textwrap
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.ext.napoleon.docstring import NumpyDocstring
from sphinx.util.docutils import SphinxDirective
from sphinx.util.inspect import stringify_signature


class AccessorMethods(SphinxDirective):
    """``.. accessor:: PREFIX CLASS``: the class's public methods, inherited ones included."""

    required_arguments = 2

    def run(self) -> list[nodes.Node]:
        prefix, path = self.arguments
        owner = pkgutil.resolve_name(path)
        parts = [f".. py:currentmodule:: {prefix}", self._describe(owner)]
        for base in owner.__mro__:
            for name, method in vars(base).items():
                if name.startswith("_") or not inspect.isfunction(method):
                    continue
                self.env.note_dependency(inspect.getfile(method))
                signature = inspect.signature(method)
                signature = signature.replace(parameters=list(signature.parameters.values())[1:])
                arguments = stringify_signature(signature, show_annotation=False)
                parts.append(f".. py:function:: {name}{arguments}")
                parts.append(textwrap.indent(self._describe(method), "   "))
        return self.parse_text_to_nodes("\n\n".join(parts))

    def _describe(self, subject: Any) -> str:
        return str(NumpyDocstring(inspect.getdoc(subject), self.config))


def keep_summary_whole(_app: Sphinx, what: str, *details: Any) -> None:
    """Napoleon takes all before a property's first colon for its type, so give it an empty one."""
    lines = details[-1]
    if what == "property" and lines:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.autodoc")
    app.add_directive("accessor", AccessorMethods)
    app.connect("autodoc-process-docstring", keep_summary_whole, priority=400)
    return {"parallel_read_safe": True}
