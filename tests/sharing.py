"""Lets the tests share more compiled programs than a user's runs do."""

from jxva.numerics import cache_folder, program_store
from jxva.numerics.programs import BriefProgram, ChunkProgram


def keep_programs():
    """The suite stores more than a user's limit, so its later tests would compile again what the earlier ones did.

    Going through thousands of files at each save takes long too. A test that sets a limit of its own gets it.
    """
    limit, evict = cache_folder.MOST_BYTES, program_store.evict
    program_store.evict = lambda *arguments: None if limit == cache_folder.MOST_BYTES else evict(*arguments)


def unoptimise_chunks():
    """A chunk's programs set their own level of optimisation, which XLA's flags do not change.

    At level 0 they compile twice as fast, and are those of a small book. One that the gradient checks have stored
    at its own level is still taken from there.
    """
    usual, lowered, file_for = ChunkProgram._options, (*BriefProgram._options,), program_store.file_for

    def stored_or_brief(function, options, *rest):
        stored = file_for(function, usual, *rest) if options is lowered else None
        return stored if stored and stored.exists() else file_for(function, options, *rest)

    ChunkProgram._options, program_store.file_for = lowered, stored_or_brief
