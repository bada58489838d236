//! The start of a part. It is never encrypted, so that a writer needs no secret to go on after it.

use blake3::Hash;
use bytes::{Buf, BufMut, Bytes};
use lockstep_proto::pb::Bookmark;

const MAGIC: &[u8; 8] = b"LOCKSARC";
const VERSION: u32 = 2;
const CLUSTER_BYTES: usize = 64;
pub(super) const HEADER_BYTES: usize = 248;
/// Far more than a replica puts into one part.
pub(super) const MAX_PART_BYTES: u64 = 256 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Header {
    /// The part's number, from 1.
    pub(super) number: u64,
    pub(super) is_encrypted: bool,
    /// Where the history stands after this part.
    pub(super) end: Bookmark,
    /// The [`hash`](Self::hash) of the header before this one, or zeros.
    pub(super) previous: Hash,
    /// The hash of the rest of the part, as it is stored.
    pub(super) body: Hash,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum BadHeader {
    Damaged,
    /// It is intact, and has this format version.
    Later(u32),
}

impl Header {
    pub(super) fn encode(&self) -> Vec<u8> {
        [&self.fields(), &self.hash().as_bytes()[..]].concat()
    }

    /// It covers this part and all before it.
    pub(super) fn hash(&self) -> Hash {
        blake3::hash(&self.fields())
    }

    /// What the part after `header` has for [`previous`](Self::previous).
    pub(super) fn link_to(header: Option<&Self>) -> Hash {
        header.map_or([0; 32].into(), Self::hash)
    }

    /// The digest at the end of the part.
    pub(super) fn digest(&self) -> [u8; 32] {
        padded(&self.end.digest)
    }

    fn fields(&self) -> Vec<u8> {
        let (mut bytes, end) = (MAGIC.to_vec(), &self.end);
        bytes.put_u32_le(VERSION);
        bytes.put_u32_le(self.is_encrypted.into());
        bytes.extend(padded::<CLUSTER_BYTES>(end.cluster.as_bytes()));
        for number in [self.number, end.batches, end.index, end.time_ms, end.last_batch] {
            bytes.put_u64_le(number);
        }
        bytes.extend([self.digest(), self.previous.into(), self.body.into()].concat());
        bytes
    }

    /// Takes the header off the start of a part.
    pub(super) fn take(part: &mut Bytes) -> Result<Self, BadHeader> {
        let mut fields = part.split_to(HEADER_BYTES.min(part.len()));
        let hash = fields.split_off((HEADER_BYTES - blake3::OUT_LEN).min(fields.len()));
        if blake3::hash(&fields) != hash[..] || fields.split_to(MAGIC.len()) != MAGIC[..] {
            return Err(BadHeader::Damaged);
        }
        let (version, is_encrypted) = (fields.get_u32_le(), fields.get_u32_le() != 0);
        if version != VERSION {
            return Err(BadHeader::Later(version));
        }
        let cluster = fields.split_to(CLUSTER_BYTES);
        let cluster = String::from_utf8_lossy(&cluster).trim_end_matches('\0').into();
        let [number, batches, index, time_ms, last_batch] = [(); 5].map(|()| fields.get_u64_le());
        let digest = fields.split_to(blake3::OUT_LEN);
        let [previous, body] = [(); 2].map(|()| padded(&fields.split_to(blake3::OUT_LEN)).into());
        let end = Bookmark { cluster, batches, index, time_ms, digest, last_batch };
        Ok(Self { number, is_encrypted, end, previous, body })
    }
}

fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Header {
        let (cluster, digest) = ("bank".into(), vec![7; 32].into());
        let end = Bookmark { cluster, batches: 2, index: 3, time_ms: 4, digest, last_batch: 5 };
        Header {
            number: 1,
            is_encrypted: true,
            end,
            previous: [8; 32].into(),
            body: [9; 32].into(),
        }
    }

    #[test]
    fn the_layout_never_changes() {
        let numbers = [1u64, 2, 3, 4, 5].map(u64::to_le_bytes).concat();
        let fields = [
            b"LOCKSARC\x02\0\0\0\x01\0\0\0bank",
            &[0; 60][..],
            &numbers,
            &[7; 32],
            &[8; 32],
            &[9; 32],
        ];
        let fields = fields.concat();
        let mut part =
            Bytes::from([&fields, &blake3::hash(&fields).as_bytes()[..], b"body"].concat());
        assert_eq!(sample().encode(), part[..HEADER_BYTES]);
        assert_eq!((Header::take(&mut part), &part[..]), (Ok(sample()), &b"body"[..]));
    }

    #[test]
    fn every_changed_byte_and_every_lost_end_is_noticed() {
        for at in 0..HEADER_BYTES {
            let mut changed = sample().encode();
            changed[at] ^= 1;
            for bad in [changed, sample().encode()[..at].to_vec()] {
                assert_eq!(Header::take(&mut bad.into()), Err(BadHeader::Damaged));
            }
        }
    }
}
