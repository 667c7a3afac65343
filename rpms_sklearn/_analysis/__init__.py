"""The paper's analysis, for the command line. But for ``scale``, it uses only public names."""
