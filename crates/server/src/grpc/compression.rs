//! Requests that come compressed. They are unpacked before tonic sees them, so that the limits
//! count what is inside. Answers are not compressed.

use std::io::Read;

use flate2::read::{GzDecoder, ZlibDecoder};
use http::{HeaderMap, HeaderName, HeaderValue};
use tonic::Status;

const ENCODING: HeaderName = HeaderName::from_static("grpc-encoding");
/// The header that tells a client which kinds of compression it may use.
pub(super) const ACCEPTED: (HeaderName, HeaderValue) = (
    HeaderName::from_static("grpc-accept-encoding"),
    HeaderValue::from_static("identity,gzip,deflate"),
);

#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Deflate,
}

impl Compression {
    /// Reads the header that names the request's compression, and removes it so that tonic does not
    /// decompress again.
    pub(super) fn take(headers: &mut HeaderMap) -> Result<Option<Self>, Status> {
        match headers.remove(ENCODING).as_ref().map(HeaderValue::as_bytes) {
            None | Some(b"identity") => Ok(None),
            Some(b"gzip") => Ok(Some(Self::Gzip)),
            Some(b"deflate") => Ok(Some(Self::Deflate)),
            Some(_) => {
                Err(Status::unimplemented("a request may be compressed with gzip or deflate"))
            }
        }
    }

    /// Gives `prefix` followed by the unpacked `message`. It stops once it has unpacked more than
    /// `limit` bytes.
    pub(super) fn unpack(
        self,
        message: &[u8],
        prefix: &[u8],
        limit: usize,
    ) -> std::io::Result<Vec<u8>> {
        let (mut unpacked, most) = (prefix.to_vec(), limit as u64 + 1);
        match self {
            Self::Gzip => GzDecoder::new(message).take(most).read_to_end(&mut unpacked)?,
            Self::Deflate => ZlibDecoder::new(message).take(most).read_to_end(&mut unpacked)?,
        };
        Ok(unpacked)
    }
}
