registry:components:
  store:
    main: store.SQL
store:
  url: postgres://${DB_HOST:db.internal}:5432/shop
  password: $env:DB_PASSWORD
