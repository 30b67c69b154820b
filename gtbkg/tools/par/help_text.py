"""A tool's --help, made from its .par file."""

from gtbkg.tools.par.pfiles import packaged


def help_text(tool: str) -> str:
    """Return a tool's usage line, then its .par file's comments and a line for each parameter."""
    par_file = packaged(tool)
    positional = [name for name, p in par_file.parameters.items() if not p.is_hidden]
    lines = [f"Usage: {tool} {' '.join(positional)} [name=value ...]", ""]
    for line in par_file.lines:
        if isinstance(line, str):
            lines.append(line.lstrip("# "))
        else:
            allowed = f" ({line.allowed})" if line.allowed else ""
            setting = f"{line.name}={line.value}" if line.is_hidden else line.name
            lines.append(f"  {setting:<26}{line.prompt}{allowed}")
    return "\n".join(lines)
