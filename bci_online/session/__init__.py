"""`bci-online session` and `serve`: a controller, a live process and a learner.

The controller runs in the web server's process. It sends `commands` to the other two, and gets
`updates` back. All three work on one person's folder of recordings and decoders.
"""
