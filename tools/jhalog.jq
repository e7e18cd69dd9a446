# Recipes for a log of nestjs-jhalog. Each takes the events as one array, as `jq --slurp` gives them.

def milliseconds: . * 10000 | round / 10;

# Routes by their 95th percentile, slowest first.
def slowest_routes:
  map(select(.type == "access" and .route))
  | group_by([.method, .route])
  | map((map(.execution_time) | sort) as $times
      | { route: "\(.[0].method) \(.[0].route)",
          requests: length,
          p95_ms: ($times[(length * 0.95 | ceil) - 1] | milliseconds),
          max_ms: ($times[-1] | milliseconds) })
  | sort_by(-.p95_ms)[];

# Errors by class, most frequent first, each with the first line of its latest detail.
def errors_by_type:
  map(select(.error_type))
  | group_by(.error_type)
  | map({ error_type: .[0].error_type, count: length, latest: (.[-1].error_detail // "" | split("\n")[0]) })
  | sort_by(-.count)[];

# One request, with its logs, its tasks and theirs, in the order in which they began.
def request($id):
  . as $all
  | [$all[] | select(.id == $id) | recurse(.id as $parent | $all[] | select($parent and .parent_id == $parent and .id != $parent))]
  | sort_by(.date)[];

# Failed logins by address, most first. It needs `ipAddressesAllowed`.
def failed_logins:
  map(select(any(.security_events[]?; .event == "authn_login_fail")))
  | group_by(.client_ip)
  | map({ client: (.[0].client_ip // "unknown"), failures: length, users: (map(.auth.user // empty) | unique), last: .[-1].date })
  | sort_by(-.failures)[];
