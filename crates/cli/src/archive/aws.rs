//! The keys, the region and the endpoint for a bucket, from where the AWS tools have them.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ini::{Ini, ParseOption};
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::{ClientOptions, RetryConfig};

/// Variables, by name.
type Variables = BTreeMap<String, String>;

const KEY: &str = "AWS_ACCESS_KEY_ID";
/// Each of these variables shows that a container's platform hands out credentials.
const OF_PLATFORMS: [&str; 3] = [
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
];
/// A profile with one of these keys gets its credentials in a way that only the AWS tools know.
const INDIRECT: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "credential_process"];
/// The variables that may name the server.
const ENDPOINTS: [&str; 3] = ["AWS_ENDPOINT_URL", "AWS_ENDPOINT", "AWS_ENDPOINT_URL_S3"];
/// One request may take this long, which is enough for a part at about a megabit a second.
const REQUEST_TIMEOUT: Duration = Duration::from_mins(2);

pub(super) fn open(bucket: &str) -> Result<AmazonS3, String> {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        name.into_string().ok().zip(value.into_string().ok())
    };
    let variables = checked(with_profile(std::env::vars_os().filter_map(text).collect())?)?;
    lockstep_tls::share_provider();

    let is_plain =
        |name| variables.get(name).is_some_and(|url: &String| url.starts_with("http://"));
    let allows_http = ENDPOINTS.into_iter().any(is_plain);
    let mut options =
        ClientOptions::new().with_timeout(REQUEST_TIMEOUT).with_allow_http(allows_http);
    if let Some(path) = variables.get("AWS_CA_BUNDLE") {
        let bundle = std::fs::read(path).map_err(|error| format!("cannot read {path}: {error}"))?;
        let all = object_store::Certificate::from_pem_bundle(&bundle)
            .map_err(|error| format!("{path}: {error}"))?;
        options = all.into_iter().fold(options, ClientOptions::with_root_certificate);
    }
    let retry = RetryConfig { max_retries: 4, ..RetryConfig::default() };
    let mut builder = AmazonS3Builder::new().with_client_options(options).with_retry(retry);
    for (name, value) in variables.iter().filter(|(name, _)| name.starts_with("AWS_")) {
        if let Ok(key) = name.to_ascii_lowercase().parse() {
            builder = builder.with_config(key, value);
        }
    }
    builder.with_bucket_name(bucket).build().map_err(|error| error.to_string())
}

/// Refuses values that no request can carry, at which `object_store` would panic.
fn checked(mut variables: Variables) -> Result<Variables, String> {
    for (name, value) in &mut variables {
        let is_of =
            |signs: &str| value.chars().all(|it| it.is_ascii_alphanumeric() || signs.contains(it));
        match name.as_str() {
            KEY | "AWS_SESSION_TOKEN" if !value.chars().all(|it| it.is_ascii_graphic()) => {
                return Err(format!(
                    "{name}, or the profile's key for it, has a space or another stray character"
                ));
            }
            "AWS_REGION" | "AWS_DEFAULT_REGION" if !is_of("-_") => {
                return Err(format!("{value:?} is not an AWS region, such as eu-west-1"));
            }
            name if name == "AWS_ENDPOINT_URL_STS" || ENDPOINTS.contains(&name) => {
                let url = url::Url::parse(value)
                    .ok()
                    .filter(|url| is_of("-._~:/[]") && ["http", "https"].contains(&url.scheme()));
                let url = url.ok_or(format!("{name}, or the profile's endpoint_url, must be a URL such as https://s3.example.com:9000"))?;
                *value = url.as_str().trim_end_matches('/').into();
            }
            _ => {}
        }
    }
    Ok(variables)
}

/// Adds what the profile says, as further variables. Those that are set come first.
fn with_profile(mut variables: Variables) -> Result<Variables, String> {
    variables.values_mut().for_each(|value| *value = value.trim().into());
    variables.retain(|_, value| !value.is_empty());
    let name = variables.get("AWS_PROFILE").cloned();
    let profile = read_profile(&variables, name.as_deref().unwrap_or("default"))?;
    let has_any =
        |variables: &Variables, names: &[&str]| names.iter().any(|it| variables.contains_key(*it));
    let copy = |variables: &mut Variables, key: &str, variable: &str| {
        let value = profile.as_ref().and_then(|profile| profile.get(key)).cloned();
        variables.extend(value.map(|value| (variable.to_owned(), value)));
    };
    if profile.as_ref().is_some_and(|it| it.contains_key("services"))
        && !has_any(&variables, &ENDPOINTS)
    {
        return Err("the AWS profile has services, which only the AWS tools can use; set AWS_ENDPOINT_URL_S3".into());
    }
    for (key, names) in [
        ("region", &["AWS_REGION", "AWS_DEFAULT_REGION"][..]),
        ("endpoint_url", &ENDPOINTS),
        ("ca_bundle", &["AWS_CA_BUNDLE"]),
    ] {
        if !has_any(&variables, names) {
            copy(&mut variables, key, names[0]);
        }
    }
    if variables.contains_key(KEY) || (name.is_none() && has_any(&variables, &OF_PLATFORMS)) {
        return Ok(variables);
    }
    match (&profile, name) {
        (None, Some(name)) => {
            return Err(format!("AWS_PROFILE is {name}, but no file has that profile"));
        }
        (Some(profile), _)
            if let Some(key) = INDIRECT.iter().find(|it| profile.contains_key(**it)) =>
        {
            return Err(format!(
                "the AWS profile has {key}, which only the AWS tools can use; set the variables that \
                 `aws configure export-credentials --format env` prints"
            ));
        }
        _ => {}
    }
    for key in ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"] {
        variables.remove(&key.to_ascii_uppercase());
        copy(&mut variables, key, &key.to_ascii_uppercase());
    }
    let may_ask_machine = variables
        .get("AWS_EC2_METADATA_DISABLED")
        .is_none_or(|it| !it.eq_ignore_ascii_case("true"));
    match may_ask_machine || variables.contains_key(KEY) || has_any(&variables, &OF_PLATFORMS) {
        true => Ok(variables),
        false => Err(format!("there are no AWS credentials; set {KEY} and AWS_SECRET_ACCESS_KEY")),
    }
}

/// The keys of a profile in both files, if either has it. Those in `credentials` count.
fn read_profile(variables: &Variables, name: &str) -> Result<Option<Variables>, String> {
    let mut profile = None;
    for (variable, file, prefix) in [
        ("AWS_CONFIG_FILE", "config", "profile "),
        ("AWS_SHARED_CREDENTIALS_FILE", "credentials", ""),
    ] {
        let usual = variables.get("HOME").map(|home| Path::new(home).join(".aws").join(file));
        let Some(path) = variables.get(variable).map(PathBuf::from).or(usual) else { continue };
        for (section, keys) in read_file(&path)?.iter() {
            let section = section.unwrap_or_default();
            if section.strip_prefix(prefix).map(|it| it.trim().trim_matches(['"', '\'']))
                == Some(name)
                || [section, name] == ["default"; 2]
            {
                let keys =
                    keys.iter().map(|(key, value)| (key.to_ascii_lowercase(), value.to_owned()));
                profile.get_or_insert_with(Variables::new).extend(keys);
            }
        }
    }
    Ok(profile)
}

fn read_file(path: &Path) -> Result<Ini, String> {
    let text = match std::fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        read => read.map_err(|error| format!("cannot read {}: {error}", path.display()))?,
    };
    let lines = Vec::from_iter(text.trim_start_matches('\u{feff}').lines().map(without_comment));
    let options = ParseOption { enabled_escape: false, ..ParseOption::default() };
    // The parser's own message might quote a secret.
    Ini::load_from_str_opt(&lines.join("\n"), options)
        .map_err(|error| format!("{} is malformed at line {}", path.display(), error.line))
}

/// A comment after a value begins with a space or a tab.
fn without_comment(line: &str) -> &str {
    let end = [" #", "\t#", " ;", "\t;"].into_iter().filter_map(|mark| line.find(mark)).min();
    line[..end.unwrap_or(line.len())].trim()
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONFIG: &str = "[default] # Mine\nregion = eu-1 ; Near\ns3 =\n  max_queue_size = 9\n\n[profile \"audit\"]\n\
        endpoint_url = http://127.0.0.1:9\n[profile boss]\nsso_session = office\n[profile local]\nservices = mine\n";
    const CREDENTIALS: &str = "\u{feff}# Mine\r\n[default]\r\naws_access_key_id=A\r\naws_secret_access_key = a/b+c=\r\n\
        [audit]\r\nAWS_ACCESS_KEY_ID = B\r\naws_secret_access_key = b\r\naws_session_token = t\r\n";

    /// The variables that come of those in `line`, and of the files if it `has_files`.
    fn resolve(line: &str, has_files: bool) -> Result<String, String> {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join(".aws")).unwrap();
        for (file, text) in
            [("config", CONFIG), ("credentials", CREDENTIALS)].into_iter().filter(|_| has_files)
        {
            std::fs::write(home.path().join(".aws").join(file), text).unwrap();
        }
        let given = line.split(' ').filter_map(|it| it.split_once('='));
        let given = given.map(|(name, value)| (format!("AWS_{name}"), value.to_owned()));
        let all = with_profile(
            given.chain([("HOME".into(), home.path().display().to_string())]).collect(),
        )?;
        let all = checked(all)?;
        let found = all
            .iter()
            .filter_map(|(name, value)| Some(format!("{}={value}", name.strip_prefix("AWS_")?)));
        Ok(Vec::from_iter(found).join(" "))
    }

    #[test]
    fn variables_come_before_files_and_keys_are_never_mixed() {
        for (given, found) in [
            ("", "ACCESS_KEY_ID=A REGION=eu-1 SECRET_ACCESS_KEY=a/b+c="),
            (
                "SESSION_TOKEN=old DEFAULT_REGION=us-2 PROFILE=",
                "ACCESS_KEY_ID=A DEFAULT_REGION=us-2 SECRET_ACCESS_KEY=a/b+c=",
            ),
            (
                "PROFILE=audit",
                "ACCESS_KEY_ID=B ENDPOINT_URL=http://127.0.0.1:9 PROFILE=audit SECRET_ACCESS_KEY=b SESSION_TOKEN=t",
            ),
            (
                "PROFILE=audit ACCESS_KEY_ID=C",
                "ACCESS_KEY_ID=C ENDPOINT_URL=http://127.0.0.1:9 PROFILE=audit",
            ),
            (
                "ACCESS_KEY_ID=C ENDPOINT_URL=HTTP:///s3/",
                "ACCESS_KEY_ID=C ENDPOINT_URL=http://s3 REGION=eu-1",
            ),
            ("ACCESS_KEY_ID=C\r REGION=us-2\n", "ACCESS_KEY_ID=C REGION=us-2"),
            ("WEB_IDENTITY_TOKEN_FILE=f", "REGION=eu-1 WEB_IDENTITY_TOKEN_FILE=f"),
        ] {
            assert_eq!(resolve(given, true).as_deref(), Ok(found));
        }
    }

    #[test]
    fn settings_that_cannot_be_used_are_an_error() {
        for (given, has_files, said) in [
            ("PROFILE=nobody", true, "no file has that profile"),
            ("PROFILE=boss", true, "has sso_session"),
            ("PROFILE=local", true, "has services"),
            ("ENDPOINT_URL=localhost:9000", true, "must be a URL"),
            ("ENDPOINT_URL_S3=http://a/<b>", true, "must be a URL"),
            ("REGION=eu/1", true, "not an AWS region"),
            ("ACCESS_KEY_ID=A\rB", true, "stray character"),
            ("EC2_METADATA_DISABLED=true", false, "there are no AWS credentials"),
        ] {
            assert!(resolve(given, has_files).unwrap_err().contains(said), "{given}");
        }
    }
}
