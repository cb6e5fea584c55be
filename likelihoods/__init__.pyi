from . import math as math
from ._errors import InputError as InputError
from ._fields import Parameter as Parameter
from ._prior import Prior as Prior
from .lifetimes.any_cell import AnyCell as AnyCell
from .lifetimes.base import Lifetime as Lifetime
from .multistage.armitage_doll import ArmitageDoll as ArmitageDoll
from .multistage.moolgavkar import Moolgavkar as Moolgavkar
