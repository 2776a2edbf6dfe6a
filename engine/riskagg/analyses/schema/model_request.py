"""The part of a request that gives a model, in full or by id."""

from riskagg.analyses.schema.common import Identifier, Request
from riskagg.analyses.schema.inputs import Inputs
from riskagg.analyses.schema.model import ModelSpec
from riskagg.errors import InputError, Notice, located
from riskagg.model import Model


class ModelRequest(Request):
    model: ModelSpec | None = None
    """The model in full. Give this or `model_id`."""
    model_id: Identifier | None = None
    """A stored model, from a fit or from `POST /v1/models`."""

    def model_spec(self, inputs: Inputs) -> ModelSpec:
        if self.model is not None and self.model_id is None:
            return self.model
        if self.model is None and self.model_id is not None:
            return inputs.models[self.model_id]
        raise InputError("Give exactly one of model and model_id.", "/model")

    def build_model(self, inputs: Inputs) -> tuple[Model, list[Notice]]:
        spec = self.model_spec(inputs)
        with located("/model" if self.model else "/model_id"):
            return spec.build(inputs.datasets)
