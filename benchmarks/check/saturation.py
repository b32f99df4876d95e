"""An outside program: top * dose / (half + dose). Its arguments name the two parameters."""

import json
import sys

request = json.load(sys.stdin)
top, half = (request["theta"][name] for name in sys.argv[1:])
print(top * request["context"][0] / (half + request["context"][0]))
