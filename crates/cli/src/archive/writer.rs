//! Adding parts to an archive.

use bytes::Bytes;
use lockstep_proto::pb::Bookmark;
use object_store::path::Path;
use object_store::{Error, PutMode, PutPayload};

use super::{Archive, Header, Recipients, names, trouble};
use crate::failure::Failure;

/// Ids are most of a compressed part, and no higher level makes them much smaller.
const COMPRESSION_LEVEL: i32 = 1;
const NOTE: &str = "This is a Lockstep archive. It needs every object under parts/.\n\
                    `lockstep verify --backup URL` checks it, and `lockstep restore URL` reads it.\n";

pub(crate) struct Writer {
    archive: Archive,
    recipients: Recipients,
    last: Option<Header>,
}

impl Writer {
    pub(crate) async fn open(archive: Archive, recipients: Recipients) -> Result<Self, Failure> {
        let mut writer = Self { archive, recipients, last: None };
        writer.find_end().await?;
        // A bucket's rules for old objects would take the first part first, and the rest is then of no use.
        if writer.last.is_some() {
            writer.archive.get(1, false).await?;
        }
        // All that keeps two writers apart is the store's refusal to replace an object, so that is tried out.
        let (name, url) = (Path::from(names::NOTE), &writer.archive.url);
        if writer.create(&name, NOTE.into()).await? && writer.create(&name, NOTE.into()).await? {
            return Err(Failure::Usage(format!(
                "the server of {url} ignores If-None-Match, so it cannot keep an archive safe"
            )));
        }
        Ok(writer)
    }

    /// Where the archive ends, unless it is empty.
    pub(crate) fn end(&self) -> Option<&Bookmark> {
        self.last.as_ref().map(|last| &last.end)
    }

    /// Stores the part that leads from the archive's [`end`](Self::end) to `end`, and gives its size.
    /// If another writer has come first, it gives `None`, and the archive's end has moved.
    pub(crate) async fn add(&mut self, part: &[u8], end: Bookmark) -> Result<Option<u64>, Failure> {
        let body = self.recipients.encrypt(zstd::bulk::compress(part, COMPRESSION_LEVEL)?)?;
        let header = Header {
            number: self.last.as_ref().map_or(1, |last| last.number + 1),
            is_encrypted: !self.recipients.is_empty(),
            end,
            previous: Header::link_to(self.last.as_ref()),
            body: blake3::hash(&body),
        };
        let object = PutPayload::from_iter([header.encode(), body].map(Bytes::from));
        let bytes = object.content_length() as u64;
        if self.create(&names::of_part(header.number), object).await? {
            self.last = Some(header);
            return Ok(Some(bytes));
        }
        self.find_end().await?;
        match self.last.as_ref().is_some_and(|last| last.number >= header.number) {
            true => Ok(None),
            false => Err(Failure::Unavailable(format!(
                "{} is taken, but is not among the parts",
                self.archive.url_of(header.number)
            ))),
        }
    }

    async fn find_end(&mut self) -> Result<(), Failure> {
        let Some(number) = self.archive.last_number().await? else { return Ok(()) };
        let (last, _) = self.archive.get(number, false).await?;
        let url = self.archive.url();
        match (last.is_encrypted, self.recipients.is_empty()) {
            (true, true) => Err(Failure::Usage(format!("{url} is encrypted; add --recipient"))),
            (false, false) => Err(Failure::Usage(format!(
                "{url} is not encrypted; to encrypt, begin a new archive at another URL"
            ))),
            _ => {
                self.last = Some(last);
                Ok(())
            }
        }
    }

    /// Stores an object, and tells whether its name was free.
    async fn create(&self, name: &Path, object: PutPayload) -> Result<bool, Failure> {
        match self.archive.store.put_opts(name, object, PutMode::Create.into()).await {
            Ok(_) => Ok(true),
            Err(Error::AlreadyExists { .. }) => Ok(false),
            Err(error) => Err(trouble("write", &format!("{}/{name}", self.archive.url()), &error)),
        }
    }
}
