"""The HTTP service, which keeps networks in Redis and runs the engine on request.

An observation reports the loads or the demand of one slot (reporting period). This is the path of
`POST /v1/networks/{id}/observations` from the socket to Redis:

1. `process` runs uvicorn, and `uvicorn_plugins` reads the headers within limits of time and size.
2. `monitoring` gives the request an id, and logs and counts the response when the request is done.
3. `access` checks that the request's token has the role that the route's `declaration` asks for.
   The remaining middleware acts only on HEAD and GET requests.
4. `bodies` receives the body within limits of size and pace, and checks that the worker has enough
   memory to parse it.
5. `routes.observations.post_observation` runs in a thread. It parses the JSON into an
   `Observation`, and calls the use case `use_cases.slots.observe`.
6. `observe` takes the built network from `use_cases.network_cache`, reads the state that the slot
   needs from `perone.store`, and has `perone.engine` learn the slot and decide the next one.
7. `observe` commits the new state in one Redis script, which writes only if the network has not
   changed since it was read. Otherwise `use_cases.transactions` runs step 6 again.
8. The route returns the answer after the commit, so a 200 means that the slot is stored. If a step
   raises a known error, `responses` turns that error into a problem document.

The other modules are:

- `settings`: what an operator can configure.
- `app`: wires the store, the middleware and the routes together.
- `association_cache`: answers a repeated GET of an association from memory.
- `metrics`: the Prometheus metrics of the networks and of Redis.
- `openapi` and `examples`: the OpenAPI document and its example messages.
- `console`: the read-only web pages.
"""
