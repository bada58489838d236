//! Who holds each lock, and who waits.

use lockstep_client::{Client, Consistency, Fence, LockRequest};
use serde_json::json;

use crate::failure::Failure;
use crate::options::suggest_stale;
use crate::output::Output;
use crate::render::text::table;
use crate::render::time::rfc3339;

pub(super) async fn list(
    client: &Client,
    name: Option<&str>,
    consistency: Consistency,
    output: Output,
) -> Result<(), Failure> {
    let mut rows =
        vec![["LOCK", "STATE", "REQUEST", "LEASE ENDS", "MEMO"].map(String::from).to_vec()];
    let mut page = client.locks(name, None, consistency).await.map_err(suggest_stale)?;
    loop {
        for LockRequest { id, lock, memo, position, fence, expires, .. } in &page.requests {
            let (id, lock, memo, expires) =
                (id.as_str(), lock.as_str(), memo.as_str(), rfc3339(*expires));
            if output.is_json {
                let fence = fence.map(Fence::get);
                output.line(json!({
                    "lock": lock, "id": id, "position": position, "fence": fence, "expires": expires, "memo": memo,
                }))?;
            } else {
                let state = fence.map_or("waiting".into(), |fence| format!("held, fence {fence}"));
                rows.push(
                    [lock, &state, id, &expires, &memo.escape_debug().to_string()]
                        .map(String::from)
                        .to_vec(),
                );
            }
        }
        let Some(next) = page.next else { break };
        page = client.locks(name, Some(&next), Consistency::AfterIndex(page.applied)).await?;
    }
    output.unless_json(table(rows, &[]))
}
