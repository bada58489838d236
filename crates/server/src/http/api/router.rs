//! Finding what a request's path leads to.

use std::sync::LazyLock;

use http::Method as Verb;
use lockstep_proto::reason;
use matchit::Router;

use super::openapi;
use super::routes::{ROUTES, Route};
use crate::service::{Error, ErrorKind, Method};

const SERVICE_CONFIG: &str = include_str!("../../../../../proto/service-config.json");
static DESCRIPTION: Method = Method::probe("GetDescription");
/// The documents that describe the API.
const DOCUMENTS: [(&str, Text); 2] =
    [("/openapi.json", openapi::text), ("/service-config.json", || SERVICE_CONFIG)];

type Text = fn() -> &'static str;

static ROUTER: LazyLock<Router<Target>> = LazyLock::new(|| {
    let calls = ROUTES.iter().map(|route| (route.path, Target::Call(route)));
    let documents = DOCUMENTS.map(|(path, text)| (path, Target::Document(text)));
    let mut router = Router::new();
    for (path, target) in calls.chain(documents) {
        router.insert(path, target).expect("the paths are fixed");
    }
    router
});

#[derive(Clone, Copy)]
pub(super) enum Target {
    Call(&'static Route),
    Document(Text),
}

impl Target {
    pub(super) fn method(self) -> &'static Method {
        match self {
            Self::Call(route) => route.method,
            Self::Document(_) => &DESCRIPTION,
        }
    }
}

pub(super) struct Found<'a> {
    pub(super) target: Target,
    /// The name and the value, still encoded, of each parameter in the path.
    pub(super) in_path: Vec<(&'static str, &'a str)>,
}

pub(super) fn find<'a>(verb: &Verb, path: &'a str) -> Result<Found<'a>, Error> {
    let found = ROUTER.at(path).map_err(|_| {
        let message = "there is no such route; /openapi.json describes them all".into();
        Error::new(ErrorKind::Unimplemented, reason::NO_SUCH_ROUTE, message)
    })?;
    let (is_allowed, allow) = match found.value {
        Target::Call(route) if route.verb() == Verb::POST => (verb == Verb::POST, "POST"),
        _ => (verb == Verb::GET || verb == Verb::HEAD, "GET, HEAD"),
    };
    if !is_allowed {
        let message = format!("this route takes {allow}");
        return Err(Error::new(ErrorKind::Unimplemented, reason::WRONG_METHOD, message)
            .with("allow", allow));
    }
    Ok(Found { target: *found.value, in_path: found.params.iter().collect() })
}

#[cfg(test)]
mod tests {
    use http::Uri;

    use super::super::descriptors::POOL;
    use super::super::parameters::{Parameter, value};
    use super::*;

    #[test]
    fn every_call_has_a_route_that_leads_to_it() {
        for method in ROUTES[0].method_descriptor.parent_service().methods() {
            let route = ROUTES.iter().find(|route| route.method.name == method.name());
            let route = route.unwrap_or_else(|| panic!("{} has no route", method.name()));
            let path = route.path.replace(['{', '}'], "");
            assert_eq!(find(&route.verb(), &path).unwrap().target.method().name, method.name());
        }
    }

    #[test]
    fn the_service_config_names_only_calls_that_exist() {
        let config: serde_json::Value = serde_json::from_str(SERVICE_CONFIG).unwrap();
        let groups = config["methodConfig"].as_array().unwrap();
        for name in groups.iter().flat_map(|group| group["name"].as_array().unwrap()) {
            let service = POOL.get_service_by_name(name["service"].as_str().unwrap()).unwrap();
            let exists = |method| service.methods().any(|it| it.name() == method);
            assert!(name["method"].as_str().is_none_or(exists), "{name}");
        }
    }

    fn request(url: &str) -> Result<String, String> {
        let uri: Uri = url.parse().unwrap();
        let found = find(&Verb::GET, uri.path()).unwrap();
        let Target::Call(route) = found.target else { panic!("{url}") };
        let request = route.request(&found.in_path, uri.query()).map_err(|error| error.message)?;
        Ok(serde_json::to_string(&request).unwrap())
    }

    #[test]
    fn a_url_is_read_as_the_request() {
        for (url, json) in [
            (
                "/v1/accounts/a%2Fb+c?stale=true",
                r#"{"account":"a/b+c","consistency":{"stale":true}}"#,
            ),
            (
                "/v1/updates/7?consistency.after_index=0",
                r#"{"key":{"id":"7"},"consistency":{"afterIndex":"0"}}"#,
            ),
            (
                "/v1/comparison?first.index=1&second.id=a+b",
                r#"{"first":{"index":"1"},"second":{"id":"a b"}}"#,
            ),
            (
                "/v1/accounts/a/statement?kinds=open&kinds=hold&side=SIDE_DEBIT&toTime=2024-01-01T01:00:00%2B01:00&toIndex=0",
                r#"{"account":"a","toIndex":"0","toTime":"2024-01-01T00:00:00Z","kinds":["open","hold"],"side":"SIDE_DEBIT"}"#,
            ),
        ] {
            assert_eq!(request(url).as_deref(), Ok(json));
        }
        for (url, message) in [
            ("/v1/accounts?pagesize=1", "pagesize is no parameter here; perhaps you mean pageSize"),
            ("/v1/accounts?page_size=1&pageSize=2", "pageSize is given twice"),
            ("/v1/accounts/a?account=b", "account is given twice"),
            (
                "/v1/accounts?stale=true&afterIndex=1",
                "afterIndex cannot be given together with stale",
            ),
            ("/v1/entries/x", "index must be a whole number"),
            ("/v1/entries/1?id=a", "id is no parameter here"),
        ] {
            assert!(request(url).unwrap_err().starts_with(message), "{:?}", request(url));
        }
    }

    #[test]
    fn every_parameter_is_of_a_kind_that_can_be_read() {
        for Parameter { name, field, .. } in ROUTES.iter().flat_map(|route| &route.parameters) {
            let texts = ["1", "true", "1s", "2024-01-31T17:30:00Z", "SIDE_DEBIT"];
            let mut values = texts.into_iter().filter_map(|text| value(&field.kind(), text).ok());
            assert!(values.any(|value| value.is_valid(&field.kind())), "{name}");
        }
    }
}
