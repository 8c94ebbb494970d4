//! Starts an operation with a callback URL, and receives its result there without polling.
//!
//! ```sh
//! cargo run --example callback_receiver
//! ```

use std::error::Error;

use axum::{Router, body::Bytes, extract::State, routing::post};
use forrst_client::{CallbackVerifier, Client, VerifiedCallback};
use forrst_server::{Function, Operation, Service, Store};
use http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::{net::TcpListener, sync::mpsc};

const SORT: Function<Words, Vec<String>> = Function::new("words.sort", "1.0.0");

#[derive(Serialize, Deserialize, JsonSchema)]
struct Words {
    text: String,
}

async fn sort(_: Operation, Words { text }: Words) -> Result<Vec<String>, forrst_server::Error> {
    let mut words = Vec::from_iter(text.split_whitespace().map(str::to_owned));
    words.sort();
    Ok(words)
}

#[derive(Clone)]
struct Inbox {
    verifier: CallbackVerifier,
    outcomes: mpsc::Sender<VerifiedCallback>,
}

/// The signature covers the exact bytes, so the body is taken as `Bytes` and not as `Json`.
async fn receive(State(inbox): State<Inbox>, headers: HeaderMap, body: Bytes) -> StatusCode {
    let callback = match inbox.verifier.verify(&headers, &body) {
        Ok(callback) => callback,
        Err(why) => {
            eprintln!("refused: {why}");
            return StatusCode::UNAUTHORIZED;
        }
    };
    // A 2xx ends the delivery, so a real receiver stores the outcome first, under the operation's
    // id: a callback can come twice.
    match inbox.outcomes.send(callback).await {
        Ok(()) => StatusCode::NO_CONTENT,
        Err(_) => StatusCode::SERVICE_UNAVAILABLE,
    }
}

/// The result that the callback brings, and the answer to a request that nobody has signed.
async fn run() -> Result<(Vec<String>, StatusCode), Box<dyn Error>> {
    // Both sides would read this from their configuration.
    let secret = hex::encode(rand::random::<[u8; 32]>());

    let (outcomes, mut received) = mpsc::channel(16);
    let inbox = Inbox { verifier: CallbackVerifier::new(&secret)?, outcomes };
    let receiver = Router::new().route("/sorted", post(receive)).with_state(inbox);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, receiver).into_future());

    let service = Service::builder("words")
        .operation(SORT, sort)
        .store(Store::memory())
        .callback_secret(secret)
        // Without a list, callbacks go only by https to public addresses.
        .callback_allow(address.to_string())
        .start()
        .await?;
    let server = service.bind("127.0.0.1:0").await?;
    let client = Client::new(server.url())?;
    tokio::spawn(server.run_until(std::future::pending()));

    let (url, text) = (format!("http://{address}/sorted"), "pear apple fig".to_owned());
    let handle = client.start(SORT, &Words { text }).callback_url(&url).await?;
    println!("accepted as {}", handle.id());
    let callback = received.recv().await.ok_or("the receiver has stopped")?;
    println!("{} is {}", callback.operation_id(), callback.status());

    let unsigned = reqwest::Client::builder().no_proxy().build()?.post(url).send().await?;
    service.shutdown().await;
    Ok((callback.result(SORT)?, unsigned.status()))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (words, unsigned) = run().await?;
    println!("the result is {words:?}, and an unsigned request gets {unsigned}");
    Ok(())
}

#[tokio::test]
async fn the_receiver_gets_the_result_and_refuses_an_unsigned_request() {
    let (words, unsigned) = run().await.unwrap();
    assert_eq!(words, ["apple", "fig", "pear"]);
    assert_eq!(unsigned, StatusCode::UNAUTHORIZED);
}
