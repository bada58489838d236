//! The OpenAPI description, which is made from the routes and the protobuf descriptors.

use std::sync::LazyLock;

use lockstep_proto::CLUSTER_HEADER;
use serde_json::{Value, json};

use super::descriptors::{event_type, inner_message};
use super::media::{EVENTS, JSON, JSON_LINES, PROBLEM};
use super::routes::{BodyContent, ROUTES, Route};
use super::schemas::{Schemas, Writer, comment, described, reference};
use super::{headers, problem};

const INTRODUCTION: &str = "Writes to the ledger and reads from it. Any member serves any call.\n\n\
    Money is always a string. A rejected update is an answer and not an error: look at the receipt's outcome. \
    An error says whether anything was submitted. If that is unknown, send the request again with the same ids.\n\n\
    Over TLS, a client shows a certificate or a bearer token. Reads need the role \"read\", updates \"write\", \
    and forced updates \"admin\".";

pub(super) fn text() -> &'static str {
    static TEXT: LazyLock<String> = LazyLock::new(|| format!("{:#}\n", description()));
    &TEXT
}

fn description() -> Value {
    // The routes that take updates are the first, so the schemas of updates are those for clients.
    let mut schemas = Schemas::default();
    let path = |route: &Route| {
        (
            route.path,
            json!({ route.verb().as_str().to_lowercase(): operation(route, &mut schemas) }),
        )
    };
    let paths = Value::from_iter(ROUTES.iter().map(path));
    schemas.0.insert("Problem".into(), problem::schema());
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Lockstep", "version": env!("CARGO_PKG_VERSION"), "description": INTRODUCTION },
        "security": [{}, { "token": [] }],
        "paths": paths,
        "components": {
            "schemas": schemas.0,
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
        },
    })
}

fn operation(route: &Route, schemas: &mut Schemas) -> Value {
    let method = &route.method_descriptor;
    let suffix = if route.path.ends_with("{id}") { "ById" } else { "" };
    let mut operation = json!({
        "operationId": format!("{}{suffix}", method.name()),
        "tags": ["ledger"],
        "description": comment(&method.parent_file(), method.path()),
        "parameters": parameters(route, schemas),
    });
    if let Some(body) = &route.body {
        operation["requestBody"] =
            json!({ "required": true, "content": request_content(route, body, schemas) });
    }
    let failure = json!({ "description": "The call failed.", "content": { PROBLEM: { "schema": reference("Problem") } } });
    operation["responses"] =
        json!({ "200": success(route, schemas), "4XX": failure, "5XX": failure });
    operation
}

fn parameters(route: &Route, schemas: &mut Schemas) -> Vec<Value> {
    let mut all = Vec::from_iter(route.parameters.iter().map(|parameter| {
        let place = if parameter.is_in_path { "path" } else { "query" };
        let schema = schemas.of_parameter(&parameter.field);
        let item = json!({ "name": parameter.name, "in": place, "required": parameter.is_in_path, "schema": schema });
        described(item, &parameter.field)
    }));
    let own = match route.method.name {
        "Submit" => Some((headers::IDEMPOTENCY_KEY, "The update's id, if the body has none.")),
        "WatchEntries" => Some((
            headers::LAST_EVENT_ID,
            "The index of the last entry seen. The feed goes on after it.",
        )),
        _ => None,
    };
    let common = [
        (
            headers::TIMEOUT,
            "How long the call may take, such as \"5s\". By default that is 10 s, but a stream, a feed and a wait for a lock have no limit.",
        ),
        (
            CLUSTER_HEADER,
            "That header of an earlier answer. A node of another cluster or history then refuses the call.",
        ),
    ];
    all.extend(own.into_iter().chain(common).map(|(name, description)| {
        json!({ "name": name, "in": "header", "description": description, "schema": { "type": "string" } })
    }));
    all
}

fn request_content(route: &Route, body: &BodyContent, schemas: &mut Schemas) -> Value {
    let update = json!({ "id": "k1", "deposit": { "account": "alice", "amount": "5.00" } });
    let (message, example) = match body {
        BodyContent::Field(field) if let Some(message) = inner_message(&field.kind()) => {
            (message, update)
        }
        _ => (route.method_descriptor.input(), json!({ "updates": [update] })),
    };
    let one = json!({ "schema": schemas.refer_to(&message, Writer::Client), "example": example });
    let mut content = json!({ JSON: one });
    if route.method_descriptor.is_client_streaming() {
        let description = format!("One {} on each line.", message.name());
        content[JSON_LINES] = json!({ "schema": { "type": "string", "description": description } });
    }
    content
}

fn success(route: &Route, schemas: &mut Schemas) -> Value {
    let method = &route.method_descriptor;
    let is_feed = method.is_server_streaming() && !method.is_client_streaming();
    let message = if is_feed { event_type(method) } else { method.output() };
    let (schema, name) = (schemas.refer_to(&message, Writer::Server), message.name());
    let (description, content) = if is_feed {
        let words = format!(
            "The data of each event is one {name}. After an error, the last event is named \"problem\", and has a Problem."
        );
        (words, json!({ EVENTS: {} }))
    } else if method.is_server_streaming() {
        let words = format!(
            "A {name} for each request. After an error, the last line has a Problem under the key \"problem\"."
        );
        (words, json!({ JSON: { "schema": schema }, JSON_LINES: {} }))
    } else {
        (comment(&message.parent_file(), message.path()), json!({ JSON: { "schema": schema } }))
    };
    json!({ "description": description, "content": content })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reference_leads_to_a_schema_and_comments_are_carried_over() {
        let description = description();
        let schemas = &description["components"]["schemas"];
        for rest in text().split("#/components/schemas/").skip(1) {
            let name = rest.split('"').next().unwrap();
            assert!(schemas[name]["type"].is_string(), "{name}");
        }
        assert_eq!(schemas["Deposit"]["properties"]["amount"]["type"], "string");
        assert_eq!(schemas["Update"]["additionalProperties"], false);
        assert_eq!(
            description["paths"]["/v1/updates"]["post"]["description"],
            "Orders and applies one update."
        );
    }
}
