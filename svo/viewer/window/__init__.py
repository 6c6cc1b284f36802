"""The front end on a desktop: a glfw window, with a panel of Dear ImGui."""
