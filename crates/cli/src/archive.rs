//! An archive: a history in numbered parts, in a folder or a bucket. `docs/format.md` has the bytes.
//!
//! A part is stored in one step, and only if its number is free. Nothing is ever changed or removed. So a
//! writer can be killed at any moment, and of two writers one finds the number taken, and goes on after
//! the other's part.

mod aws;
mod encryption;
mod header;
mod location;
mod names;
mod reader;
mod writer;

use std::sync::Arc;

use object_store::path::Path;
use object_store::{GetOptions, ObjectStore, ObjectStoreExt};

pub(crate) use self::encryption::{Identities, Recipients};
use self::header::{BadHeader, HEADER_BYTES, Header};
pub(crate) use self::location::Location;
pub(crate) use self::reader::Reader;
pub(crate) use self::writer::Writer;
use crate::failure::Failure;

#[derive(Clone)]
pub(crate) struct Archive {
    store: Arc<dyn ObjectStore>,
    url: Arc<str>,
}

impl Archive {
    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    /// The URL of part `number`.
    fn url_of(&self, number: u64) -> String {
        format!("{}/{}", self.url, names::of_part(number))
    }

    /// The highest number that a part has. It takes one short listing for each level of folders.
    async fn last_number(&self) -> Result<Option<u64>, Failure> {
        // A writer that was killed may have left an empty folder, so the lower ones are kept in mind.
        let mut folders = vec![Path::from(names::FOLDER)];
        while let Some(folder) = folders.pop() {
            let listed = self.store.list_with_delimiter(Some(&folder)).await;
            let mut listed = listed.map_err(|error| trouble("list", &self.url, &error))?;
            let last = listed.objects.iter().filter_map(|it| names::number_of(&it.location)).max();
            if last.is_some() {
                return Ok(last);
            }
            listed.common_prefixes.sort();
            folders.extend(listed.common_prefixes.into_iter().filter(names::is_folder));
        }
        Ok(None)
    }

    /// The header of part `number`, and its body too if that `is_wanted`.
    async fn get(&self, number: u64, is_wanted: bool) -> Result<(Header, bytes::Bytes), Failure> {
        let (url, range) = (self.url_of(number), (!is_wanted).then_some(0..HEADER_BYTES as u64));
        let damaged = |why: &str| Failure::Refused(format!("{url} is damaged: {why}"));
        let get = async {
            let found = self
                .store
                .get_opts(&names::of_part(number), GetOptions::new().with_range(range))
                .await?;
            match found.meta.size <= header::MAX_PART_BYTES {
                true => found.bytes().await.map(Some),
                false => Ok(None),
            }
        };
        let mut body = match get.await {
            Ok(bytes) => bytes.ok_or_else(|| damaged("it is too large"))?,
            Err(object_store::Error::NotFound { .. }) => {
                return Err(Failure::Refused(format!("{url} is missing")));
            }
            // No range of an empty object can be read.
            Err(_) if !is_wanted && self.is_empty(number).await => bytes::Bytes::new(),
            Err(error) => return Err(trouble("read", &url, &error)),
        };
        let header = Header::take(&mut body).map_err(|why| match why {
            BadHeader::Damaged => damaged("its header fails its checksum"),
            BadHeader::Later(version) => Failure::Usage(format!(
                "{url} has format version {version}, which this release cannot read"
            )),
        })?;
        match header.number {
            other if other != number => Err(damaged(&format!("it is a copy of part {other}"))),
            _ if is_wanted && blake3::hash(&body) != header.body => {
                Err(damaged("it fails its checksum"))
            }
            _ => Ok((header, body)),
        }
    }

    async fn is_empty(&self, number: u64) -> bool {
        self.store.head(&names::of_part(number)).await.is_ok_and(|it| it.size == 0)
    }
}

/// The failure for an error of the store. Only one that may pass by itself is `Unavailable`.
fn trouble(action: &str, url: &str, error: &object_store::Error) -> Failure {
    use object_store::Error::{PermissionDenied, Unauthenticated};
    let cause =
        std::iter::successors(Some(error as &dyn std::error::Error), |it| it.source()).last();
    let (said, cause) = (error.to_string(), cause.map(ToString::to_string).unwrap_or_default());
    if said.contains("NoSuchBucket") {
        return Failure::Usage(format!("cannot {action} {url}: there is no such bucket"));
    }
    let message = match said.contains(&cause) {
        true => format!("cannot {action} {url}: {said}"),
        false => format!("cannot {action} {url}: {said}: {cause}"),
    };
    // The error of a listing has its status only in its text.
    let is_denied =
        ["401", "403", "404"].iter().any(|code| said.contains(&format!("status code: {code}")));
    match is_denied || matches!(error, PermissionDenied { .. } | Unauthenticated { .. }) {
        true => Failure::Refused(message),
        false => Failure::Unavailable(message),
    }
}
