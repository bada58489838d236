//! A client's TLS files and bearer token.

use std::fs;
use std::path::{Path, PathBuf};

use http::HeaderValue;
use lockstep_tls::{Dialler, Expected, Keys};

use crate::{Error, ErrorKind};

/// How a client and a cluster that uses TLS prove themselves to each other.
///
/// The PEM files are read again for each connection, so they may be replaced at any time.
#[derive(Clone, Debug)]
pub struct Credentials {
    ca: PathBuf,
    certificate: Option<(PathBuf, PathBuf)>,
    /// The header with the token, if there is one.
    pub(crate) bearer: Option<HeaderValue>,
}

impl Credentials {
    /// Trusts the authorities in the file `ca`. Add a certificate or a token.
    pub fn new(ca: impl Into<PathBuf>) -> Self {
        Self { ca: ca.into(), certificate: None, bearer: None }
    }

    /// Authenticates the client with the certificate and the key in these files.
    #[must_use]
    pub fn with_certificate(self, cert: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { certificate: Some((cert.into(), key.into())), ..self }
    }

    /// Authenticates the client with a bearer token. If there is also a certificate, the token
    /// decides who the client is.
    pub fn with_token(self, token: &str) -> Result<Self, Error> {
        let token = token.trim_start_matches('\u{feff}').trim();
        let is_word = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        let header = HeaderValue::try_from(format!("Bearer {token}")).ok();
        let mut header = header.filter(|_| is_word).ok_or_else(|| {
            Error::new(ErrorKind::Invalid, "a token must be one word of ASCII".into())
        })?;
        header.set_sensitive(true);
        Ok(Self { bearer: Some(header), ..self })
    }

    /// Like [`with_token`](Self::with_token), with the token in the file at `path`. The file is
    /// read once, by this call.
    pub fn with_token_file(self, path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let token = fs::read_to_string(path).map_err(|error| Error::in_file(path, error))?;
        self.with_token(&token).map_err(|error| Error::in_file(path, error))
    }

    /// Makes a dialler that reads the files for each connection. Fails if the files cannot be used
    /// now.
    pub(crate) fn dialler(&self) -> Result<Dialler, Error> {
        let Self { ca, certificate, .. } = self.clone();
        let load = move || Keys::load(&ca, certificate.as_ref().map(|(c, k)| (&**c, &**k)));
        load().map_err(|error| Error::new(ErrorKind::Invalid, error.to_string()))?;
        Ok(Dialler::new(Expected::Host, load))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_shown_neither_in_debug_output_nor_in_an_error() {
        let with = |token| format!("{:?}", Credentials::new("ca.pem").with_token(token));
        assert!(with("hunter2\r\n").starts_with("Ok") && !with("hunter2").contains("hunter2"));
        assert!(with("hunter2 x").starts_with("Err") && !with("hunter2 x").contains("hunter2"));
    }
}
