//! Reading an archive's parts in order.

use std::collections::VecDeque;
use std::io::{Cursor, Read};

use bytes::Bytes;
use lockstep_replica::{BackupReader, Charter, Fault};
use tokio::task::JoinHandle;

use super::encryption::SecretKeys;
use super::{Archive, Header, Identities};
use crate::failure::Failure;

/// Parts are fetched ahead. After small ones, as `--follow` writes them at a quiet ledger, more are.
const FEW_AHEAD: usize = 3;
const MANY_AHEAD: usize = 32;
const SMALL_BYTES: usize = 256 << 10;

/// The batches of one part.
type Part = BackupReader<Box<dyn Read>>;

/// It reads the parts that were there when it was opened.
pub(crate) struct Reader {
    archive: Archive,
    keys: SecretKeys,
    count: u64,
    /// The header of the last part that it has given, and the parts after that one.
    last: Option<Header>,
    ahead: VecDeque<JoinHandle<Result<(Header, Bytes), Failure>>>,
    window: usize,
}

impl Reader {
    /// Also gives the charter of the last part that is intact.
    pub(crate) async fn open(
        archive: Archive,
        identities: &Identities,
    ) -> Result<(Self, Charter), Failure> {
        let keys = identities.load()?;
        let no_archive = || Failure::Usage(format!("there is no archive at {}", archive.url));
        let count = archive.last_number().await?.ok_or_else(no_archive)?;
        let reader =
            Self { archive, keys, count, last: None, ahead: VecDeque::new(), window: FEW_AHEAD };
        // A restore may stop before a damaged part, so damage is reported only once it is reached.
        for number in (1..=count).rev().take(1000) {
            match reader.archive.get(number, true).await.and_then(|part| reader.unpack(part)) {
                Ok((_, charter)) => return Ok((reader, charter)),
                Err(Failure::Refused(_)) if number > 1 => {}
                Err(failure) => return Err(failure),
            }
        }
        Err(Failure::Refused(format!(
            "the parts up to {} are damaged",
            reader.archive.url_of(count)
        )))
    }

    /// How many parts there are.
    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    /// The next part, and its URL.
    pub(crate) async fn next(&mut self) -> Result<Option<(Part, String)>, Failure> {
        let number = self.last.as_ref().map_or(1, |last| last.number + 1);
        for number in (number..=self.count).take(self.window).skip(self.ahead.len()) {
            let archive = self.archive.clone();
            self.ahead.push_back(tokio::spawn(async move { archive.get(number, true).await }));
        }
        let Some(fetched) = self.ahead.pop_front() else { return Ok(None) };
        let (header, body) = fetched.await.map_err(std::io::Error::other)??;
        let url = self.archive.url_of(number);
        if header.previous != Header::link_to(self.last.as_ref()) {
            return Err(Failure::Refused(format!(
                "{url} does not follow the part before it; one of the two is from another archive"
            )));
        }
        self.window = if body.len() < SMALL_BYTES { MANY_AHEAD } else { FEW_AHEAD };
        self.last = Some(header.clone());
        Ok(Some((self.unpack((header, body))?.0, url)))
    }

    fn unpack(&self, (header, body): (Header, Bytes)) -> Result<(Part, Charter), Failure> {
        let url = self.archive.url_of(header.number);
        let compressed: Box<dyn Read> = match header.is_encrypted {
            true => Box::new(self.keys.decrypt(Cursor::new(body), &url)?),
            false => Box::new(Cursor::new(body)),
        };
        let plain: Box<dyn Read> =
            Box::new(std::io::BufReader::new(zstd::Decoder::new(compressed)?));
        let unusable = |fault: Fault| Failure::Usage(format!("{url}: {fault}"));
        BackupReader::of_part(plain, header.end.batches, header.digest()).map_err(unusable)
    }
}
