"""The live page: a `feed` reads the output topics into a `fleet`, which a `server` shows."""
