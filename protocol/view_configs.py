"""The topic configs by which CreateTopics and DescribeConfigs speak of views."""

PREFIX = "wiresift."
SOURCE = "wiresift.source"
FILTER = "wiresift.filter"
FORMAT = "wiresift.format"
DEFAULT_FORMAT = "json"
SCHEMA = "wiresift.schema"
SUBJECT = "wiresift.schema.subject"
MESSAGE = "wiresift.schema.message"
OF_THE_FORMAT = (FORMAT, SCHEMA, SUBJECT, MESSAGE)

# Read-only. For a view on a view: the topic underneath, and all the filters together.
EFFECTIVE_SOURCE = "wiresift.effective.source"
EFFECTIVE_FILTER = "wiresift.effective.filter"
# Read-only, and only given when asked for by name.
LAYOUT = "wiresift.effective.layout"
PLACEMENT = "wiresift.placement"

# ApiVersions lists this feature to a client of this software, if the broker serves views.
VIEWS_FEATURE = "wiresift.views"
WIRESIFT_SOFTWARE = "wiresift"

SAMPLER_CLIENT_ID = "wiresift-explain"
"""It takes a few records of a source. An edge passes its fetches on, and subscribes to nothing."""
