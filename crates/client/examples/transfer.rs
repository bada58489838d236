//! Opens two accounts and moves money between them.
//!
//! ```sh
//! cargo run -p lockstep-client --example transfer -- 127.0.0.1:7100 127.0.0.1:7200
//! ```

use std::error::Error;

use lockstep_client::{Client, Consistency, Currency, Operation, Update, new_id};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let client = Client::new(std::env::args().skip(1))?;
    let euros = Currency::new("EUR", None)?;

    // These ids are fixed, so running this again opens nothing twice. The transfer's is new.
    let updates = [
        Update::new("open-till".parse()?, Operation::open("till", euros.clone(), "unlimited")?),
        Update::new("open-safe".parse()?, Operation::open("safe", euros, "")?),
        Update::new(new_id(), Operation::transfer("till", "safe", "12.50".parse()?)?),
    ];
    for receipt in client.submit_batch(&updates).await? {
        if let Some(rejection) = receipt.rejection {
            return Err(rejection.into());
        }
    }

    let safe = client.account("safe", Consistency::Linearizable).await?;
    println!("the safe holds {} {}", safe.balance, safe.currency);
    Ok(())
}
