//! Finding the entries that have a tag, or that name an earlier update.

use lockstep_ledger::{Tag, Update, UpdateId};
use lockstep_store::{Error, Log};

use super::reader::{EntryReader, PAGE_WEIGHT};
use super::{Books, Entry};

/// A page ends after this many entries have been looked at, however few have all the topics.
const MAX_EXAMINED: usize = 10_000;

/// Something by which entries can be found, whether they were applied or rejected.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Topic {
    /// Their updates have this tag.
    Tag(Tag),
    /// They name the update with this id, as a capture names its hold and a refund its payment.
    About(UpdateId),
}

impl Topic {
    fn text(&self) -> &str {
        match self {
            Self::Tag(tag) => tag.as_str(),
            Self::About(id) => id.as_str(),
        }
    }

    /// Whether `update` has this topic.
    pub fn is_of(&self, update: &Update) -> bool {
        match self {
            Self::Tag(tag) => update.tags().contains(tag),
            Self::About(id) => update.named_ids().any(|named| named == id.as_str()),
        }
    }
}

/// A quick test that a plain payment fails.
#[inline]
pub(super) fn may_have_topics(update: &Update) -> bool {
    update.is_extended()
        || update.operation.subject().is_some()
        || !update.operation.steps().is_empty()
}

/// The text of each topic that `update` has.
pub(super) fn topics_of(update: &Update) -> impl Iterator<Item = &str> {
    update.named_ids().chain(update.tags().iter().map(Tag::as_str))
}

/// Some of the entries that have a topic.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TopicPage {
    /// The entries, in their order.
    pub entries: Vec<Entry>,
    /// The index at which the next page begins, if there may be one.
    pub next: Option<u64>,
}

impl Books {
    /// Up to `limit` of the entries that have all `topics`, from index `first` on. The work follows the
    /// entries that have the first topic.
    pub(crate) fn entries_with(
        &self,
        log: &Log,
        (topics, mut first): (&[Topic], u64),
        limit: usize,
    ) -> Result<TopicPage, Error> {
        let (mut page, mut reader) = (TopicPage::default(), EntryReader::new(self, log));
        let Some(listing) = topics.first().map(|it| self.history.listing(it.text())) else {
            return Ok(page);
        };
        let (mut examined, mut weight) = (0, 0);
        while first <= self.state.index {
            let lines = self.history.first_lines(listing, first..=self.state.index)?;
            let Some(last) = lines.last() else { break };
            first = last.index + 1;
            for line in lines {
                let is_full = page.entries.len() >= limit || weight / PAGE_WEIGHT >= limit.max(100);
                if is_full || examined >= MAX_EXAMINED || reader.has_read_enough() {
                    return Ok(TopicPage { next: Some(line.index), ..page });
                }
                let entry = reader.at(line.index)?;
                (examined, weight) = (examined + 1, weight + entry.weight());
                page.entries
                    .extend(topics.iter().all(|it| it.is_of(&entry.update)).then_some(entry));
            }
        }
        Ok(page)
    }
}
