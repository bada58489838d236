//! The cryptography that every handshake and key uses.

use std::sync::{Arc, LazyLock};

use rustls::crypto::{CryptoProvider, ring};

#[allow(deprecated, reason = "only for its lack of post-quantum key exchange, as the manual says")]
pub(crate) static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| ring::default_provider().into());
