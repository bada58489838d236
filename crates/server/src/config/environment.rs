//! Overrides from `LOCKSTEP_*` variables.

const PREFIX: &str = "LOCKSTEP_";
/// The keys that a variable can set. In the variable's name, `__` stands for the dot.
pub(super) const KEYS: &[&str] = &[
    "cluster",
    "name",
    "data_dir",
    "join",
    "found_on_request",
    "failover",
    "start_grace",
    "min_copies",
    "ack_window",
    "read_lease",
    "cache",
    "disk_reserve",
    "skew_warning",
    "simulated_delay",
    "max_connections",
    "insecure",
    "allowed_hosts",
    "listen.client",
    "listen.peer",
    "listen.http",
    "tls.ca",
    "tls.cert",
    "tls.key",
    "tls.access",
];
/// Variables that other parts of Lockstep read.
const NOT_KEYS: &[&str] = &[
    "LOCKSTEP_CONFIG",
    "LOCKSTEP_ENDPOINT",
    "LOCKSTEP_PROFILE",
    "LOCKSTEP_EXPECTED_CLUSTER",
    "LOCKSTEP_FENCE",
    "LOCKSTEP_FENCE_CLUSTER",
    "LOCKSTEP_LOG",
    "LOCKSTEP_LOG_FORMAT",
];

/// The keys and values that `variables` set.
///
/// Other programs put variables under this prefix too; Kubernetes does so for a service called
/// `lockstep`. So an unknown variable is an error only if it looks like a misspelt key. Otherwise
/// it gets a warning.
pub(super) fn overrides(
    variables: impl IntoIterator<Item = (String, String)>,
) -> Result<Vec<(&'static str, String)>, String> {
    let mut found = Vec::new();
    for (name, value) in variables {
        if !name.starts_with(PREFIX) || NOT_KEYS.contains(&name.as_str()) {
            continue;
        }
        let distances =
            KEYS.iter().map(|&key| (strsim::damerau_levenshtein(&name, &variable(key)), key));
        match distances.min() {
            Some((0, key)) => found.push((key, value)),
            Some((1 | 2, key)) => {
                return Err(format!("unknown variable {name}; did you mean {}?", variable(key)));
            }
            _ => tracing::warn!("ignoring unknown variable {name}"),
        }
    }
    Ok(found)
}

pub(super) fn variable(key: &str) -> String {
    format!("{PREFIX}{}", key.replace('.', "__").to_uppercase())
}
