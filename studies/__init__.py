"""What joins the layers below: simulations and the studies made of them. Nothing here knows of the terminal."""
