"""Step 7: each bond's coupon, maturity, calls and price, and the yield and duration that follow from them."""
