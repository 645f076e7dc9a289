# Howdah and your tasks in one image. From the root of this repository:
#
#   docker build -f deploy/Dockerfile --build-context app=../my-app -t my-worker:1 .
#
# The app folder holds tasks/, and may hold a crontab, a graphile.config.* and a package.json.

ARG NODE_IMAGE=node:22-slim

# The sample tasks. --build-context replaces this stage.
FROM scratch AS app
COPY deploy/app /

FROM ${NODE_IMAGE} AS build
WORKDIR /howdah
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY build.js tsconfig.json ./
COPY src src
COPY migrations migrations
COPY sql sql
RUN node build.js

FROM ${NODE_IMAGE} AS package
WORKDIR /howdah
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --omit=dev
COPY LICENSE ./
# COPY gives files to root and keeps their modes, so a strict umask would hide them from the user.
RUN chmod -R a+rX LICENSE package*.json

FROM ${NODE_IMAGE} AS installed-app
WORKDIR /app
COPY --from=app / ./
RUN chmod -R a+rX .
RUN if [ -f package-lock.json ]; then npm ci --omit=dev; elif [ -f package.json ]; then npm install --omit=dev; fi

FROM ${NODE_IMAGE}
# Above /app, so that tasks can import "howdah" and an install in /app cannot remove it.
WORKDIR /node_modules/howdah
COPY --from=package /howdah ./
COPY --from=build /howdah/dist dist
WORKDIR /app
COPY --from=installed-app /app ./
ENV NODE_ENV=production HOWDAH_HTTP=0.0.0.0:9464
EXPOSE 9464
# A number, because Kubernetes cannot tell whether a name is root.
USER 1000:1000
# Neither npm nor a shell, which would keep SIGTERM from the node.
ENTRYPOINT ["node", "/node_modules/howdah/dist/cli/main.js"]
