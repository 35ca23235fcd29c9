"""`stringwatch prepare`: what a worker would else do at its first start."""

from stringwatch.cli import options
from stringwatch.cli.terminal import console, note


def prepare(plant: options.PlantFile = None, method: options.Methods = None) -> None:
    """Train the default models and compile the loops into the cache, as when building an image."""
    from stringwatch.models.registry import methods_in_service, ready_method
    from stringwatch.models.store import ModelStore
    from stringwatch.schemas.folders import cache_folder
    from stringwatch.stages.window import Window

    loaded = options.load(plant)
    with console.status("Training and compiling"):
        Window().prepare()
        for name in methods_in_service(loaded, options.names(method)):
            ready_method(name, loaded, ModelStore())
    note(f"The models are in {cache_folder('models')}")
