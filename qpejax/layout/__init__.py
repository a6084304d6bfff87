"""Where the nodes and edges of a DAG go, in a picture or on the page. It needs no matplotlib."""
