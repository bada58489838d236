//! Tests of reading, overriding and writing a configuration.

use std::path::Path;

use lockstep_clock::ReplicaId;

use super::*;

fn plan(replicas: &[(&str, &str)]) -> Result<Plan, ConfigError> {
    let site =
        |&(name, address): &(&str, &str)| Site::new(name.into(), address.parse().unwrap(), false);
    Plan::new(replicas.iter().map(site).collect::<Result<_, _>>()?)
}

fn sample() -> String {
    let root = tempfile::tempdir().unwrap();
    let paths = plan(&[("sf", "127.0.0.1:7100"), ("ny", "ny.example.com:7100")])
        .unwrap()
        .write(root.path());
    std::fs::read_to_string(&paths.unwrap()[1]).unwrap()
}

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
    let overrides = environment::overrides(variables.iter().map(|&(k, v)| (k.into(), v.into())))?;
    Config::parse(text, &overrides, Path::new("/etc/ny"))
}

#[test]
fn what_init_writes_is_read_back() {
    let config = parse(&sample(), &[]).unwrap();
    assert_eq!(config.settings.me.id, ReplicaId::new(2));
    assert_eq!((config.settings.failover, config.settings.min_copies), (None, 1));
    assert_eq!(config.settings.ack_window.get(), 1);
    assert_eq!(config.settings.cache_bytes, Some(192 << 20));
    assert_eq!(config.data_dir, Path::new("/etc/ny/data"));
    assert_eq!(config.listen.http.to_string(), "[::]:7102");
    assert_eq!(config.nodes[1].peer.to_string(), "ny.example.com:7101");
}

#[test]
fn a_file_saved_on_windows_is_read() {
    let text = format!("\u{feff}{}", sample().replace('\n', "\r\n"));
    assert_eq!(parse(&text, &[]).unwrap().settings.me.id, ReplicaId::new(2));
}

#[test]
fn the_environment_overrides_the_file() {
    let variables = [
        ("LOCKSTEP_ACK_WINDOW", "8"),
        ("LOCKSTEP_FAILOVER", "300ms"),
        ("LOCKSTEP_JOIN", "true"),
        ("LOCKSTEP_CACHE", "2 GiB"),
        ("LOCKSTEP_ALLOWED_HOSTS", "a.example, B.example"),
        ("LOCKSTEP_LISTEN__CLIENT", "[::1]:9"),
        ("LOCKSTEP_DATA_DIR", "/var/lib/lockstep"),
        ("LOCKSTEP_ENDPOINT", "for clients"),
        ("LOCKSTEP_SERVICE_HOST", "from Kubernetes"),
    ];
    let config = parse(&sample(), &variables).unwrap();
    assert_eq!(config.settings.ack_window.get(), 8);
    assert_eq!(config.settings.cache_bytes, Some(2 << 30));
    assert_eq!(config.allowed_hosts, ["a.example", "b.example"]);
    assert_eq!(
        (config.settings.failover, config.settings.joins),
        (Some(Duration::from_millis(300)), true)
    );
    assert_eq!(config.listen.client.to_string(), "[::1]:9");
    assert_eq!(config.data_dir, Path::new("/var/lib/lockstep"));
}

#[test]
fn a_misspelt_variable_is_named() {
    let message = parse(&sample(), &[("LOCKSTEP_LISTEN_CLIENT", "sf:1")]).unwrap_err();
    assert_eq!(
        message,
        "unknown variable LOCKSTEP_LISTEN_CLIENT; did you mean LOCKSTEP_LISTEN__CLIENT?"
    );
}

#[test]
fn a_wrong_file_is_refused_with_the_cause() {
    for (from, to, cause) in [
        ("# ack_window = 1", "ack_windw = 1", "ack_windw"),
        ("http =", "htpp =", "htpp"),
        ("id = 1", "id = 1\nsite = \"x\"", "site"),
        ("# ack_window = 1", "ack_window = 0", "from 1 to 1024"),
        ("# ack_window = 1", "ack_window = 1.5", "not a whole number"),
        ("# failover = \"1s\"", "failover = 300", "a duration"),
        ("# failover = \"1s\"", "failover = \"0s\"", "from 50ms to 24h"),
        ("join = false", "cache = 256", "from \"1MiB\" to"),
        ("join = false", "cache = \"9999999 PiB\"", "from \"1MiB\" to"),
        ("join = false", "disk_reserve = 5", "or at least \"1MiB\""),
        ("join = false", "cache = \"much\"", "not a size"),
        ("# min_copies = 1", "min_copies = 0", "from 1 to 9"),
        ("join = false", "allowed_hosts = [\"http://a\"]", "not a bare host name"),
        ("join = false", "join = 2", "not true or false"),
        ("id = 1", "id = true", "not a whole number"),
        ("id = 1", "id = 2", "sf and ny both have id 2"),
        ("name = \"ny\"\n\n#", "name = \"ldn\"\n\n#", "\"ldn\" is not among the members"),
        ("data_dir = \"data\"", "", "data_dir"),
        ("127.0.0.1:7101", "127.0.0.1", "not HOST:PORT"),
    ] {
        let message = parse(&sample().replace(from, to), &[]).unwrap_err();
        assert!(message.contains(cause), "{to}: {message}");
    }
}

#[test]
fn plaintext_away_from_loopback_needs_consent() {
    let check = |text: &str| parse(text, &[]).unwrap().check_plaintext().map_err(|e| e.to_string());
    let local = sample().replace("[::]", "[::1]").replace("ny.example.com", "localhost");
    assert_eq!(check(&local), Ok(()));
    for exposed in ["[::1]:7100", "[::1]:7101", "[::1]:7102", "127.0.0.1:7101"] {
        let text = local.replace(exposed, "192.0.2.1:9");
        assert!(check(&text).unwrap_err().starts_with("192.0.2.1:9 is not on loopback"));
        assert_eq!(check(&text.replace("# insecure", "insecure")), Ok(()));
    }
}

#[test]
fn the_example_has_every_key_and_is_sound_with_all_of_them_set() {
    let example = include_str!("../../../../deploy/lockstep.toml");
    assert!(parse(example, &[]).unwrap().check_plaintext().is_ok());
    let all = example.replace("\n#", "\n").replace("\n ", "\n# ");
    assert_eq!(parse(&all, &[]).unwrap().tls_hosts(), ["ledger.example.com"]);
    for key in environment::KEYS.iter().filter_map(|key| key.rsplit('.').next()) {
        assert!(all.contains(&format!("\n{key} = ")), "{key}");
    }
}

#[test]
fn a_plan_that_cannot_run_is_refused() {
    for (replicas, cause) in [
        (&[("sf", "h:7100"), ("ny", "h:7102")][..], "both use h:7102"),
        (&[("sf", "h:7100"), ("sf", "h:7200")], "two nodes are named sf"),
        (&[("../sf", "h:7100")], "must be 1 to 64 letters"),
        (&[("sf", "h:65534")], "two ports after"),
        (&[], "1 to 9 replicas"),
    ] {
        let message = plan(replicas).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_memory_limit_shrinks_the_cache_unless_that_is_set() {
    let sizes = |variables, limit| {
        let settings = parse(&sample(), variables).unwrap().fit_into(limit).settings;
        (settings.cache_bytes.unwrap() >> 20, settings.checkpoint_every)
    };
    assert_eq!(sizes(&[], Some(64 << 30)), (192, 250_000));
    assert_eq!(sizes(&[], Some(512 << 20)), (96, 125_000));
    assert_eq!(sizes(&[("LOCKSTEP_CACHE", "150MiB")], Some(512 << 20)), (150, 125_000));
}
